import assert from 'node:assert/strict'
import { test } from 'node:test'
import { backoff, socketUrl } from './connection.js'
import { connect } from './index.js'
import { fakeServer } from './testing/fake-server.js'

test('the status follows the socket', async (t) => {
  const server = fakeServer(t)
  const seen = [server.client.status]
  server.client.subscribe((status) => seen.push(status))
  await server.accept()
  server.sockets[0].onerror()
  server.sockets[0].onclose()
  server.wait(250)
  await server.accept()
  server.client.disconnect()
  server.wait(60_000)
  assert.equal(server.sockets.length, 2)
  server.client.reconnect()
  await server.accept()
  server.client.close()
  assert.deepEqual(seen, [
    'connecting',
    'connected',
    'offline',
    'connected',
    'offline',
    'connected',
    'closed',
  ])
})

test('a silent socket is pinged, kept if it answers, and given up if it does not', async (t) => {
  const server = fakeServer(t)
  await server.open()
  server.wait(20_000)
  assert.equal((await server.heard('ping')).length, 1)
  await server.say({ type: 'pong' })
  server.wait(20_000)
  assert.equal(server.client.status, 'connected')
  server.wait(10_000)
  assert.deepEqual([server.client.status, server.sockets[0].readyState], ['offline', 3])
})

test('a catch-up gets longer to arrive', async (t) => {
  const server = fakeServer(t)
  server.client.open('large')
  await server.accept()
  server.wait(100_000)
  assert.equal(server.client.status, 'connected')
})

test('retries back off to a bound, with jitter', (t) => {
  const random = t.mock.method(Math, 'random', () => 1)
  assert.deepEqual([0, 1, 2, 6, 2000].map(backoff), [250, 500, 1000, 10_000, 10_000])
  random.mock.mockImplementation(() => 0)
  assert.deepEqual([0, 6].map(backoff), [62.5, 2500])
})

test('a replica that only reads says how far it has got', async (t) => {
  const server = fakeServer(t)
  await server.open()
  await server.say({ type: 'entries', t: 2, entries: [[':=', ['a'], 1]] })
  server.wait(5000)
  assert.deepEqual(
    (await server.heard('ack')).map(({ t }) => t),
    [2],
  )
})

test('an address may be http or ws, and a wrong one is explained', () => {
  assert.equal(socketUrl('http://localhost:7470/'), 'ws://localhost:7470/v1/ws')
  assert.equal(socketUrl(new URL('wss://example.com/sync/v1/ws')), 'wss://example.com/sync/v1/ws')
  assert.throws(() => connect('localhost:7470', { WebSocket: Object }), /not an address such as/)
})

test('with many updates on their way, later ones gather into one frame', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open()
  const sizes = async () => (await server.heard('updates')).map(({ updates }) => updates.length)
  for (const count of [1, 40, 2, 3]) {
    for (let n = 0; n < count; n++) void doc.increment(['n'])
    await sizes()
  }
  assert.deepEqual(await sizes(), [1, 40])
  server.wait(10)
  assert.deepEqual(await sizes(), [1, 40, 5])
})
