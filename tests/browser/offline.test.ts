import assert from 'node:assert/strict'
import { test } from 'node:test'
import { launch } from '../support/browser.ts'
import { cable } from '../support/cable.ts'
import { servePage } from '../support/pages.ts'
import { Server, until } from '../support/server.ts'

const app = (url) => `
  import { connect } from 'laasie'
  import { indexedDbStorage } from 'laasie/storage'
  const storage = indexedDbStorage()
  const doc = connect('${url}', { storage }).open('d')
  const [text, list] = [doc.text(['body']), doc.list(['todos'])]
  const headers = async () => (await storage.backend.read('')).filter(([key]) => key.includes('/header/')).map(([, json]) => JSON.parse(json))
  Object.assign(window, { doc, headers, edit: (word) => doc.batch(() => {
    text.splice(text.length, 0, ' ' + word)
    list.push(word)
    doc.increment(['edits'])
  }) })`

const stored = (page, count) =>
  until(
    async () =>
      (await page.evaluate('headers()')).reduce((sum, { written, settled }) => sum + written - settled, 0) ===
      count,
  )
const shown = (page) =>
  page.evaluate(`doc.ready.then(() => [doc.state.body, doc.state.edits, doc.list(['todos']).length])`)

for (const answer of ['replay', 'snapshot']) {
  test(`edits made offline across a reload and a closed tab land once, on a ${answer}`, async (t) => {
    const server = await Server.start(t, { LAASIE_HORIZON: answer === 'snapshot' ? '0' : '30d' })
    await server.request('PUT', 'd', JSON.stringify({ body: 'start', ballast: 'x'.repeat(5000) }))
    const wire = await cable(server)
    const profile = await launch(t)
    const [visit, url] = [await profile(), await servePage(t, app(wire.url))]
    const elsewhere = await (await profile())(await servePage(t, app(server.url)))

    let page = await visit(url)
    await page.evaluate('doc.ready.then(() => edit("online"))')
    await stored(page, 0)
    wire.unplug()
    await page.evaluate('void edit("one")')
    await stored(page, 1)
    await page.reload()
    assert.deepEqual(await shown(page), ['start online one', 2, 2])
    await page.evaluate('void edit("two")')
    await stored(page, 2)
    await page.close()

    await elsewhere.evaluate(
      `doc.batch(() => { doc.text(['body']).splice(0, 5, 'START'); doc.increment(['edits']) })`,
    )
    await server.post('d/compact')
    assert.equal((await server.request('GET', 'd/log?since=2')).status, answer === 'replay' ? 200 : 410)

    page = await visit(url)
    assert.deepEqual(await shown(page), ['start online one two', 3, 3])
    await page.evaluate('void edit("three")')
    wire.plug()
    await page.evaluate('doc.synced()')
    await until(async () => (await elsewhere.evaluate('doc.timestamp')) === 6)
    for (const each of [page, elsewhere])
      assert.deepEqual(await shown(each), ['START online one two three', 5, 4])
    await stored(page, 0)
    assert.equal((await page.evaluate('headers()')).length, 1)
  })
}

test('tabs are separate replicas, and one sends what another left', async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const [visit, url] = [await (await launch(t))(), await servePage(t, app(wire.url))]
  const first = await visit(url)
  await first.evaluate('edit("shared")')
  await stored(first, 0)
  wire.unplug()
  const second = await visit(url)
  assert.deepEqual(await shown(second), [' shared', 1, 1])
  await second.evaluate('void edit("second")')
  await stored(second, 1)
  await second.close()
  wire.plug()
  await until(async () => (await shown(first))[0] === ' shared second')
  const authors = (await server.get('d/history')).entries.map(({ author }) => author)
  assert.deepEqual([authors.length, new Set(authors).size], [2, 2])
})
