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

test('an upload that keeps moving is never given up, and one that stops is', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open({}, { parts: true })
  const seen = []
  doc.on('progress', ({ loaded }) => seen.push(loaded))
  void doc.set(['photo'], 'x'.repeat(1_000_000))
  assert.equal((await server.heard('binary')).length, 2)
  for (let parts = 1; parts <= 30; parts++) {
    server.wait(15_000)
    await server.say({ type: 'progress', bytes: parts << 14 })
  }
  assert.deepEqual(
    [server.client.status, seen.length, (await server.heard('binary')).length],
    ['connected', 30, 33],
  )
  // On a fast link more is sent ahead.
  for (let parts = 31; parts <= 44; parts++) await server.say({ type: 'progress', bytes: parts << 14 })
  assert.equal((await server.heard('binary')).length, 44 + 16)
  server.wait(30_000)
  assert.equal(server.sockets[0].readyState, 3)
})

test('a server that takes no parts gets a large frame whole, and longer to answer', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open()
  void doc.set(['photo'], 'x'.repeat(1_000_000))
  assert.equal((await server.heard('updates')).length, 1)
  server.wait(100_000)
  assert.equal(server.client.status, 'connected')
})

test('during a slow download the client is heard from, and renews its token unasked', async (t) => {
  const token = () => `e30.${btoa(JSON.stringify({ sub: 'kim', exp: Date.now() / 1000 + 90 }))}.`
  const server = fakeServer(t, { token })
  const doc = server.client.open('d')
  await server.accept({ parts: true })
  const frame = new TextEncoder().encode(
    JSON.stringify({ type: 'opened', channel: 1, t: 1, snapshot: { a: 'é' } }),
  )
  const [socket] = server.sockets
  socket.onmessage({ data: `{"type":"parts","channel":1,"bytes":${frame.length}}` })
  for (const byte of frame) {
    server.wait(15_000)
    await server.heard('ping')
    socket.onmessage({ data: Uint8Array.of(byte).buffer })
  }
  assert.deepEqual([doc.state, server.sockets.length], [{ a: 'é' }, 1])
  assert.ok((await server.heard('ping')).length >= frame.length)
  assert.ok((await server.heard('token')).length >= (frame.length * 15) / 90)
})

test('a token function that hangs is reported, and asked again for the next socket', async (t) => {
  const answers = [new Promise(() => {}), 'token']
  const server = fakeServer(t, { token: () => answers.shift() })
  const errors = []
  server.client.on('error', ({ code, message }) => errors.push([code, message]))
  Object.assign(server.sockets[0], { readyState: 1 }).onopen()
  server.wait(31_000)
  assert.deepEqual(errors, [['unavailable', 'the token function has not answered']])
  await server.accept()
  assert.equal((await server.heard('hello'))[0].token, 'token')
})

test('an opening that is never answered is reported, and made again', async (t) => {
  const server = fakeServer(t)
  const errors = []
  server.client.open('d').on('error', ({ code }) => errors.push(code))
  await server.accept()
  for (let beat = 0; beat < 7; beat++) {
    server.wait(10_000)
    await server.say({ type: 'pong', channel: undefined })
  }
  assert.deepEqual([errors, (await server.heard('open')).length], [['unavailable'], 2])
})

test('a frame that cannot be inflated is reported, and the next socket asks for none', async (t) => {
  const server = fakeServer(t)
  await server.open()
  const reported = new Promise((resolve) => server.client.on('error', resolve))
  server.sockets[0].onmessage({ data: Uint8Array.of(1, 2, 3).buffer })
  assert.match((await reported).message, /cannot be read/)
  server.wait(1000)
  await server.accept()
  assert.equal((await server.heard('hello'))[0].deflate, false)
})
