// Storage at its worst, on a clock that the test moves.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { connect } from '../index.js'
import { FaultyStorage } from '../testing/faulty-storage.js'
import { ModelServer } from '../testing/model-server.js'
import { seeded } from '../testing/random.js'
import { undoManager } from '../undo/index.js'
import { ClientStorage } from './index.js'

const tokenOf = (sub) => `e30.${btoa(JSON.stringify({ sub }))}.`

function setUp(t) {
  t.mock.timers.enable({ apis: ['setTimeout', 'Date'] })
  const [server, storage] = [new ModelServer(seeded(0)), new FaultyStorage(seeded(0))]
  async function wait(ms) {
    for (let passed = 0; passed < ms; passed += 5) {
      await new Promise(setImmediate)
      t.mock.timers.tick(5)
    }
  }
  function tab(options = {}) {
    const life = { isDead: false }
    const backend = storage.backendFor(life)
    const client = connect('ws://model', {
      WebSocket: server.socketsFor(life),
      storage: new ClientStorage(backend),
      ...options,
    })
    t.after(() => client.close())
    const doc = client.open('d')
    const errors = []
    for (const source of [client, doc]) source.on('error', ({ message }) => errors.push(message))
    const kill = () => ((life.isDead = true), storage.bury(life), client.close())
    return { client, doc, errors, kill }
  }
  /** A tab that makes some updates with no network, and is then killed. */
  async function leave(write, options = {}) {
    server.isReachable = false
    const { doc, kill } = tab(options)
    await wait(100)
    write(doc)
    await wait(100)
    kill()
    await wait(100)
  }
  return { server, storage, wait, tab, leave }
}

test("a token that hangs leaves the last user's documents to show, and a late one is heeded", async (t) => {
  const { server, wait, tab, leave } = setUp(t)
  await leave((doc) => doc.set(['by'], 'kim'), { token: tokenOf('kim') })
  const hung = tab({ token: () => new Promise(() => {}) })
  await wait(3200)
  assert.deepEqual(hung.doc.state, { by: 'kim' })
  assert.match(hung.errors[0], /token function has not answered/)
  hung.kill()

  server.isReachable = true
  const token = () => new Promise((resolve) => setTimeout(resolve, 4000, tokenOf('lee')))
  const first = tab({ token })
  await wait(5000)
  assert.deepEqual([first.client.status, server.plain], ['closed', {}])
  const second = tab({ token })
  await wait(5000)
  assert.deepEqual([second.client.status, second.doc.state], ['connected', {}])
})

test('storage that stalls is reported and done without, and is used again when it answers', async (t) => {
  const { server, storage, wait, tab } = setUp(t)
  storage.stall()
  const { doc, errors, kill } = tab()
  void doc.set(['a'], 1)
  await wait(6000)
  assert.deepEqual(server.plain, { a: 1 })
  assert.match(errors.join(), /^"d" cannot be saved yet.*has not answered for 5 seconds$/)

  storage.resume()
  server.isReachable = false
  server.cut()
  void doc.set(['b'], 2)
  await wait(3000)
  kill()
  const next = tab()
  await wait(500)
  assert.deepEqual(next.doc.state, { a: 1, b: 2 })
})

test('a stall holds an open document back for no longer than its deadline', async (t) => {
  const { server, storage, wait, tab } = setUp(t)
  const { doc, errors } = tab()
  await wait(500)
  storage.stall()
  void doc.set(['a'], 1)
  await wait(5200)
  assert.deepEqual([server.plain, errors.length], [{ a: 1 }, 1])
})

test('with no network, a saved document shows as soon as slow storage has answered', async (t) => {
  const { storage, wait, tab, leave } = setUp(t)
  await leave((doc) => doc.set(['a'], 1))
  storage.stall()
  const { doc } = tab()
  await wait(8000)
  storage.resume()
  await wait(100)
  assert.deepEqual(doc.state, { a: 1 })
})

test('what a closed document cannot save is refused, and not dropped in silence', async (t) => {
  const { server, storage, wait, tab } = setUp(t)
  server.isReachable = false
  const { doc } = tab()
  const refusals = []
  doc.on('refused', ({ code }) => refusals.push(code))
  void doc.set(['saved'], 1)
  await wait(100)
  storage.isFailing = true
  void doc.set(['unsaved'], 1)
  doc.close()
  await wait(100)
  assert.deepEqual(refusals, ['closed'])
})

test('a replica that a wipe has left in pieces gives up what it still has, and then works', async (t) => {
  const { server, storage, wait, tab, leave } = setUp(t)
  await leave((doc) => ['before', 'after'].forEach((key) => doc.set([key], 1)))
  for (const key of storage.entries.keys()) if (/state$|update\/1$/.test(key)) storage.entries.delete(key)
  storage.entries.set('["ws://model/v1/ws",null]/header/torn', '{"form')
  server.isReachable = true
  const first = tab()
  await wait(1000)
  assert.deepEqual([server.plain, first.errors], [{ after: 1 }, ['storage has lost 1 of the updates of "d"']])
  first.kill()
  const second = tab()
  await wait(1000)
  assert.deepEqual([second.doc.state, second.errors], [{ after: 1 }, []])
})

test('an undo and a push are still worked out again after a reload', async (t) => {
  const { server, wait, tab, leave } = setUp(t)
  await leave((doc) => {
    const undo = undoManager(doc)
    void doc.update('require seat == null; seat := "kim"; sold += 1')
    undo.undo()
    void doc.list(['l']).push('mine')
  })
  server.post([
    ';',
    [':=', ['seat'], 'lee'],
    [':=', ['sold'], 1],
    [':=', ['l', 'x'], { position: [9999], value: 'theirs' }],
  ])
  server.isReachable = true
  const { doc } = tab()
  await wait(2000)
  assert.deepEqual([server.plain.seat, server.plain.sold, doc.pending], ['lee', 1, 0])
  assert.deepEqual(
    doc
      .list(['l'])
      .items()
      .map(({ value }) => value),
    ['theirs', 'mine'],
  )
})

test('a tab that holds earlier updates and does not send them is waited for, but not for ever', async (t) => {
  const { server, wait, tab, leave } = setUp(t)
  await leave((doc) => doc.set(['earlier'], 1))
  tab().client.disconnect()
  await wait(100)
  server.isReachable = true
  const { doc, errors } = tab()
  void doc.set(['later'], 1)
  await wait(20_000)
  assert.deepEqual(server.plain, {})
  await wait(25_000)
  assert.deepEqual(server.plain, { later: 1 })
  assert.match(errors.join(), /^another tab has not sent earlier updates/)
})
