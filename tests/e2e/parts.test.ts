// Large frames over a slow link.

import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { connect as connectReleased } from '../released/client-bd47f8a.js'
import { cable } from '../support/cable.ts'
import { cluster } from '../support/cluster.ts'
import { rawSocket, recording } from '../support/frames.ts'
import { defer, Server, until } from '../support/server.ts'
import { securedServer, tokenOf } from '../support/tokens.ts'

const noise = (bytes) => `é😀${randomBytes((bytes * 3) >> 2).toString('base64')}`

function follow(doc) {
  const seen = { upload: [], download: [] }
  doc.on('progress', ({ direction, loaded, total }) => seen[direction].push(loaded / total))
  return seen
}

function assertRises(shares) {
  assert.ok(shares.length > 10 && shares.at(-1) === 1, `${shares}`)
  assert.deepEqual(shares, [...new Set(shares)].sort())
}

test('an upload shows its progress, keeps its order, and holds up no other document and no token', async (t) => {
  const server = await securedServer(t)
  const wire = await cable(server)
  const token = () => tokenOf('kim', 'editor', { exp: Date.now() / 1000 + 3 })
  const client = server.connect(wire.url, { token })
  const [doc, other] = [client.open('d'), client.open('other')]
  await Promise.all([doc.ready, other.ready])
  const statuses = []
  client.subscribe((status) => statuses.push(status))
  const seen = follow(doc)

  wire.bytesPerSecond.up = 1_000_000
  const photo = noise(4_000_000)
  const writes = [doc.set(['photo'], photo), doc.set(['caption'], 'at the lake')]
  await until(() => seen.upload.length > 0)
  assert.equal(await other.set(['a'], 1), 1)
  assert.ok(seen.upload.at(-1) < 0.5)
  assert.deepEqual([await Promise.all(writes), statuses], [[1, 2], []])
  assertRises(seen.upload)
  assert.equal((await server.get('d')).state.photo, photo)
})

test('a catch-up, an entry and a view come in parts, through any server of a cluster', async (t) => {
  const { nodes } = await cluster(t, 2)
  const photos = [noise(400_000), noise(400_000)]
  await nodes[0].request('PUT', 'd', JSON.stringify({ photo: photos[0] }))
  for (const node of nodes) {
    await node.request('PUT', 'd', JSON.stringify({ photo: photos[0] }))
    const client = node.connect()
    const [doc, view] = [client.open('d'), client.view('d', 'photo')]
    const seen = follow(doc)
    await Promise.all([doc.ready, view.ready])
    assertRises(seen.download.splice(0))
    assert.deepEqual([doc.state.photo, view.value], [photos[0], photos[0]])
    await doc.set(['photo'], photos[1])
    assertRises(seen.download)
    await until(() => view.value === photos[1])
  }
})

test('what is on its way when its document or its client is closed still goes, and goes first', async (t) => {
  const server = await Server.start(t)
  const client = server.connect()
  const doc = client.open('d')
  await doc.ready
  void doc.set(['title'], noise(1_000_000))
  doc.close()
  assert.equal(await client.open('d').set(['title'], 'later'), 2)
  void client.open('d').set(['last'], noise(1_000_000))
  client.close()
  await until(async () => (await server.get('d?view=title')).t === 3)
})

test('the released client gets whole frames, and hears from the server while its own is arriving', async (t) => {
  const server = await Server.start(t, { LAASIE_PRESENCE_TIMEOUT: '1s' })
  const wire = await cable(server)
  const frames = []
  const client = connectReleased(wire.url, { WebSocket: recording(frames) })
  defer(t, () => client.close())
  const doc = client.open('d')
  doc.presence.set({ name: 'kim' })
  const watcher = await server.open('d')
  await until(() => watcher.presence.others.length === 1)
  const presence = []
  watcher.presence.subscribe((others) => presence.push(others.length))

  wire.bytesPerSecond.up = 100_000
  assert.equal(await doc.set(['photo'], noise(250_000)), 1)
  assert.ok(frames.some(({ type }) => type === 'pong'))
  assert.deepEqual(presence, [])
})

test('parts that are not as they were said to be end the socket, with the reason', async (t) => {
  const server = await Server.start(t)
  for (const [messages, reason] of [
    [[{ type: 'parts', bytes: 0 }], /must have some bytes/],
    [[{ type: 'parts', bytes: (16 << 20) + 1 }], /a frame may have at most/],
    [[{ type: 'parts', bytes: 2 }, Buffer.from('abc')], /more bytes than/],
    [[{ type: 'parts', bytes: 2 }, Buffer.of(0xff, 0xff)], /UTF-8/],
    [Array(2).fill({ type: 'parts', bytes: 2 }), /has not ended/],
  ]) {
    const raw = await rawSocket(server, { parts: true })
    assert.equal(raw.welcome.parts, true)
    for (const message of messages)
      void (Buffer.isBuffer(message) ? raw.socket.send(message) : raw.send(message))
    await until(() => raw.socket.readyState === raw.socket.CLOSED)
    assert.match(raw.frames.at(-1).error.message, reason)
  }
})
