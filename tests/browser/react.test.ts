import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { launch } from '../support/browser.ts'
import { servePage } from '../support/pages.ts'
import { root, Server, until } from '../support/server.ts'

const app = (url) => `
  import { memo, StrictMode, useEffect, useState } from 'react'
  import { createRoot } from 'react-dom/client'
  import { connect } from 'laasie'
  import { useList, usePresence, useReady, useStatus, useValue, useView } from 'laasie/react'

  const client = connect('${url}')
  const doc = client.open('d')
  Object.assign(window, { client, renders: [] })
  const Shown = ({ name, children }) => (useEffect(() => void renders.push(name)), <p id={name}>{String(children)}</p>)
  const Value = ({ name }) => <Shown name={name}>{useValue(doc, [name])}</Shown>
  const Item = memo(({ item }) => <Shown name={'item' + item.value.n}>{item.value.label}</Shown>)
  const Items = () => useList(doc, ['l']).map((item) => <Item key={item.id} item={item} />)
  const Peers = () => <Shown name="peers">{usePresence(doc).map(({ state }) => state.name)}</Shown>
  const Status = () => <Shown name="status">{[useStatus(client), useReady(doc)]}</Shown>
  const Count = () => <Shown name="count">{useView(client, 'other', 'count(inbox)').value}</Shown>
  const Chosen = () => {
    const [key, choose] = useState('a')
    return <button onClick={() => choose('b')}>{useValue(doc, [key])}</button>
  }
  createRoot(root).render(<StrictMode><Value name="a" /><Value name="b" /><Items /><Peers /><Status /><Count /><Chosen /></StrictMode>)`

test('in StrictMode, each change renders only what shows it', async (t) => {
  const server = await Server.start(t)
  const other = await server.open('d')
  const list = other.list(['l'])
  const [first] = [1, 2].map((n) => list.push({ n, label: 'new' }))
  await other.merge([], { a: 1, b: 2 })
  const page = await (await (await launch(t))())(await servePage(t, app(server.url)))
  const rendersOf = async (change, id, text) => {
    await page.evaluate('renders.length = 0')
    await change()
    await page.locator(`#${id}`).getByText(text, { exact: true }).waitFor()
    await until(() => page.evaluate(`renders.includes('${id}')`))
    return page.evaluate('renders')
  }
  await page.getByText('connected,true').waitFor()
  await page.locator('#count').getByText('0').waitFor()
  assert.deepEqual(await rendersOf(() => server.post('other/updates', 'inbox.a := 1'), 'count', '1'), [
    'count',
  ])
  assert.deepEqual(await rendersOf(() => other.increment(['a'], 10), 'a', '11'), ['a'])
  assert.deepEqual(
    await rendersOf(() => other.set([...list.path(first.id), 'label'], 'edited'), 'item1', 'edited'),
    ['item1'],
  )
  assert.deepEqual(await rendersOf(() => other.presence.set({ name: 'kim' }), 'peers', 'kim'), ['peers'])
  await page.getByRole('button', { name: '11' }).click()
  await other.set(['b'], 'chosen')
  await page.getByRole('button', { name: 'chosen' }).waitFor()
  assert.deepEqual(
    (await rendersOf(() => page.evaluate('client.disconnect()'), 'status', 'offline,true')).sort(),
    ['peers', 'status'],
  )
})

test("the guide's app works", async (t) => {
  const server = await Server.start(t)
  const code = readFileSync(`${root}/tests/types/generated/guide.tsx`, 'utf8').replace(
    ':7470',
    `:${server.port}`,
  )
  const [profile, url] = [await launch(t), await servePage(t, code)]
  const [kim, lee] = [await (await profile())(url), await (await profile())(url)]
  for (const title of ['Milk', 'Eggs']) {
    await kim.getByLabel('New task').fill(title)
    await kim.keyboard.press('Enter')
    await until(async () => (await kim.getByLabel('New task').inputValue()) === '')
  }
  await lee.getByRole('listitem').nth(1).getByRole('button', { name: 'Up' }).click()
  await lee.getByLabel('Milk').check()
  await lee.locator('.cm-content').click()
  await lee.keyboard.type('Notes')
  await kim.locator('.cm-content').getByText('Notes').waitFor()
  await kim.getByText('connected, with 1 more').waitFor()
  assert.deepEqual(await kim.locator('label:has([type=checkbox])').allTextContents(), ['Eggs', 'Milk'])
  assert.equal(await kim.getByLabel('Milk').isChecked(), true)
  await lee.getByRole('button', { name: 'Undo' }).click()
  await until(async () => !(await kim.getByLabel('Milk').isChecked()))
})

test('a view that comes back shows nothing of its earlier value', async (t) => {
  const server = await Server.start(t)
  await server.post('d/updates', 'a := 5')
  const script = `
    import { useState } from 'react'
    import { createRoot } from 'react-dom/client'
    import { connect } from 'laasie'
    import { useView } from 'laasie/react'
    const client = connect('${server.url}')
    const Chosen = () => {
      const [key, choose] = useState('a')
      return <button onClick={() => choose(key === 'a' ? 'b' : 'a')}>{key} is {useView(client, 'd', key).value ?? 'null'}</button>
    }
    createRoot(root).render(<Chosen />)`
  const page = await (await (await launch(t))())(await servePage(t, script))
  await page.getByText('a is 5').click()
  await page.getByText('b is null').waitFor()
  await server.post('d/updates', 'a := null')
  await page.getByText('b is null').click()
  await page.getByText('a is null').waitFor()
})

test('hydration finds what the server rendered, however far either had loaded', async (t) => {
  const server = await Server.start(t)
  const other = await server.open('d')
  void other.list(['l']).push('item')
  other.presence.set({ name: 'kim' })
  await other.set(['title'], 'Plans')
  const source = `
    import { renderToString } from 'react-dom/server'
    import { hydrateRoot } from 'react-dom/client'
    import { connect } from 'laasie'
    import { useList, usePresence, useReady, useStatus, useValue } from 'laasie/react'
    const client = connect('${server.url}')
    const doc = client.open('d')
    const App = () => <p>{[useValue(doc, ['title']), useList(doc, ['l']).length, usePresence(doc).length, useStatus(client), useReady(doc)].join()}</p>
    const early = renderToString(<App />)
    doc.presence.subscribe(() => {
      root.innerHTML = early
      window.rendered = [early, renderToString(<App />)]
      hydrateRoot(root, <App />, { onRecoverableError: console.error })
    })`
  const page = await (await (await launch(t))())(await servePage(t, source))
  await page.getByText('Plans,1,1,connected,true').waitFor()
  assert.deepEqual(await page.evaluate('rendered'), Array(2).fill('<p>,0,0,connecting,false</p>'))
})
