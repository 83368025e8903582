import assert from 'node:assert/strict'
import { test } from 'node:test'
import { launch } from '../support/browser.ts'
import { cable } from '../support/cable.ts'
import { servePage } from '../support/pages.ts'
import { range, Server, until } from '../support/server.ts'

const app = (url) => `
  import { connect } from 'laasie'
  import { indexedDbStorage } from 'laasie/storage'
  const storage = indexedDbStorage()
  const client = connect('${url}', { storage })
  const doc = client.open('d')
  const [text, list] = [doc.text(['body']), doc.list(['todos'])]
  const headers = async () => (await storage.backend.read('')).filter(([key]) => key.includes('/header/')).map(([, json]) => JSON.parse(json))
  Object.assign(window, { client, doc, headers, edit: (word) => doc.batch(() => {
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

test('a wipe of IndexedDB under an open tab costs none of its edits, even if it makes no more', async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const url = await servePage(t, app(wire.url))
  const page = await (await (await launch(t))())(url)
  await page.evaluate('edit("online")')
  wire.unplug()
  const browser = await page.context().newCDPSession(page)
  for (const [index, word] of ['one', 'two'].entries()) {
    await page.evaluate(`void edit("${word}")`)
    await until(async () => (await page.evaluate('headers()'))[0]?.written === index + 2)
    await browser.send('Storage.clearDataForOrigin', { origin: url, storageTypes: 'indexeddb' })
    await until(async () => (await page.evaluate('headers().catch(() => [])'))[0]?.written === index + 2)
  }
  await page.reload()
  assert.deepEqual(await shown(page), [' online one two', 3, 3])
  wire.plug()
  await page.evaluate('doc.synced()')
  assert.equal((await server.get('d')).state.body, ' online one two')
})

test('what is written just before a document is closed shows when it is opened again, and lands first', async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const page = await (await (await launch(t))())(await servePage(t, app(wire.url)))
  wire.unplug()
  const seen = await page.evaluate(`(async () => {
    for (let n = 0; n < 20; n++) {
      const doc = client.open('order')
      doc.update('log ++= [' + n + ']')
      if (n % 2) await new Promise((done) => setTimeout(done, n))
      doc.close()
    }
    await client.open('order').ready
    return client.open('order').state.log
  })()`)
  assert.deepEqual(seen, range(20))
  wire.plug()
  await page.evaluate(`client.open('order').synced()`)
  assert.deepEqual((await server.get('order')).state.log, range(20))
})

test("a released client's IndexedDB opens whole, pending updates included, and the other way round", async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const RELEASED = './tests/released/client-bd47f8a.js'
  const either = `
    import * as released from '${RELEASED}'
    import { connect } from 'laasie'
    import { indexedDbStorage } from 'laasie/storage'
    const laasie = location.search ? released : { connect, indexedDbStorage }
    ${app(wire.url)
      .replace(/import .*/g, '')
      .replace('indexedDbStorage(', 'laasie.$&')
      .replace('connect(', 'laasie.$&')}`
  const [visit, url] = [await (await launch(t))(), await servePage(t, either)]
  const [old, other] = [await visit(`${url}?released`), await visit(`${url}?released`)]
  await old.evaluate('doc.ready.then(() => edit("online"))')
  await until(async () => (await shown(other))[1] === 1)
  await stored(old, 0)
  wire.unplug()
  await other.evaluate(`void doc.set(['by'], 'the other tab')`)
  await old.evaluate(`void (edit("released"), client.open('closed').increment(['n']))`)
  await stored(old, 3)
  await Promise.all([old.close(), other.close()])

  let page = await visit(url)
  await page.evaluate('doc.ready.then(() => void edit("new"))')
  await stored(page, 4)
  await page.close()
  page = await visit(`${url}?released`)
  assert.match((await shown(page))[0], /^ online/)
  await page.close()
  page = await visit(url)
  wire.plug()
  await stored(page, 0)
  const { body, edits, todos, by } = (await server.get('d')).state
  assert.deepEqual(body.trim().split(' ').sort(), ['new', 'online', 'released'])
  assert.deepEqual([edits, Object.keys(todos).length, by], [3, 3, 'the other tab'])
  assert.deepEqual(await server.get('closed'), { t: 1, state: { n: 1 } })
})
