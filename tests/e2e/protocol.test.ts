// The socket, frame by frame.

import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import WebSocket from 'ws'
import { rawSocket, recording } from '../support/frames.ts'
import { range, Server, until } from '../support/server.ts'

const open = (fields = {}) => ({ type: 'open', channel: 1, doc: 'd', replica: 'r', ...fields })
const updates = (seq, ...updates) => ({ type: 'updates', channel: 1, seq, updates })

test('a bad frame gets an error that names the cause, and the socket goes on', async (t) => {
  const raw = await rawSocket(await Server.start(t), null)
  const complaint = async (frame) => Object.values((await raw.ask(frame)).error).join(': ')
  assert.match(await complaint(open()), /^protocol: the first frame must be `hello`/)
  assert.match(await complaint({ type: 'hello', version: 99 }), /speaks version 1/)
  assert.deepEqual(await raw.ask({ type: 'hello', version: 1 }), { type: 'welcome', version: 1 })
  assert.match(await complaint('{"type": '), /^syntax: a frame is broken JSON/)
  assert.match(await complaint({ type: 'dance' }), /there is no frame "dance"/)
  assert.match(await complaint({ type: 'ack' }), /needs `channel`/)
  assert.match(await complaint({ type: 'ack', channel: 'one' }), /malformed frame: invalid type/)
  assert.match(await complaint(open({ replica: undefined })), /missing field `replica`/)
  assert.match(await complaint(updates(1, 'a := 1')), /not open/)
  assert.equal((await raw.ask(open())).type, 'opened')
  assert.match(await complaint(open()), /already open/)
  assert.deepEqual(await raw.ask({ type: 'ping' }), { type: 'pong' })
})

test('each update of a frame, text or tree, has its own outcome', async (t) => {
  const raw = await rawSocket(await Server.start(t))
  assert.deepEqual(await raw.ask(open()), { type: 'opened', channel: 1, t: 0, seq: 0, replay: [] })
  const bad = String.raw`"a = 1",["dance"],[":=",["a"],9007199254740993],[":=",["a"],"\ud83d"],${'['.repeat(5000) + ']'.repeat(5000)}`
  const frame = await raw.ask(
    `{"type":"updates","channel":1,"seq":1,"updates":["a := 1",["+=",["a"],2],${bad},"b := a"]}`,
  )
  assert.deepEqual(frame.entries, [
    [':=', ['a'], 1],
    ['+=', ['a'], 2],
    [':=', ['b'], ['.', 'a']],
  ])
  assert.deepEqual(
    frame.outcomes.map(({ seq, count, t, error }) => [seq, count, t ?? error.code]),
    [
      [1, 2, 1],
      [3, 1, 'syntax'],
      [4, 1, 'syntax'],
      [5, 1, 'syntax'],
      [6, 1, 'syntax'],
      [7, 1, 'limit'],
      [8, 1, 3],
    ],
  )
})

test('a repeated update is skipped, and a gap closes the channel', async (t) => {
  const server = await Server.start(t)
  const raw = await rawSocket(server)
  await raw.ask(open())
  await raw.ask(updates(1, 'n += 1', 'n += 10'))
  assert.deepEqual((await raw.ask(updates(2, 'n += 10', 'n += 100'))).outcomes, [{ seq: 3, count: 1, t: 3 }])
  const { type, error } = await raw.ask(updates(9, 'n += 1000'))
  assert.deepEqual([type, error.message], ['closed', 'the next update must be number 4, not 9'])
  assert.deepEqual((await raw.ask(open({ settled: 1, sent: 3 }))).outcomes, [{ seq: 2, count: 2, t: 2 }])
  assert.deepEqual((await server.get('d')).state, { n: 111 })
})

test('a timestamp names a state only with its epoch', async (t) => {
  const server = await Server.start(t)
  await server.request('PUT', 'd', JSON.stringify({ ballast: 'x'.repeat(2000) }))
  const raw = await rawSocket(server, { deflate: true })
  const { epoch } = await raw.ask(open())
  await server.restart()
  await server.post('d/updates', 'a := 1')

  const again = await rawSocket(server)
  const answer = (channel, fields) => again.ask(open({ channel, replica: `r${channel}`, ...fields }))
  const known = await answer(1, { epoch, t: 1 })
  assert.deepEqual(known.replay, [[':=', ['a'], 1]])
  assert.notEqual(known.epoch, epoch)
  const strangers = [
    { epoch, t: 2 },
    { epoch: 'other', t: 1 },
    { epoch: known.epoch, t: 3 },
    { epoch, t: 1, snapshot: true },
  ]
  for (const [index, stranger] of strangers.entries())
    assert.equal((await answer(2 + index, stranger)).snapshot.a, 1)
})

test('many documents share one socket', async (t) => {
  const server = await Server.start(t)
  const client = server.connect()
  const names = ['a/b', 'a b?#%', '名前', '..x', ...range(50).map(String)]
  await Promise.all(names.map((name) => client.open(name).set(['name'], name)))
  for (const name of names) assert.deepEqual((await server.get(encodeURIComponent(name))).state, { name })
})

test('a reader that stops reading falls back to catch-up, delays nobody, and ends right', async (t) => {
  const server = await Server.start(t)
  const [frames, sockets] = [[], []]
  class Stoppable extends recording(frames) {
    constructor(url) {
      super(url)
      sockets.push(this)
    }
  }
  const [slow, writer] = [
    await server.open('d', server.url, { WebSocket: Stoppable }),
    await server.open('d'),
  ]
  sockets[0].pause()
  for (const n of range(150)) await writer.set(['blob'], `${n} ${randomBytes(100_000).toString('hex')}`)
  sockets[0].resume()
  await until(() => slow.timestamp === 150)
  assert.deepEqual(slow.state, writer.state)
  assert.deepEqual([sockets.length, frames.at(-2).type, frames.at(-1).type], [1, 'closed', 'opened'])
  assert.ok(frames.length < 120, `${frames.length} frames of 150 were queued`)
})

test('a page from elsewhere gets no socket', async (t) => {
  const server = await Server.start(t)
  const socket = new WebSocket(`ws://127.0.0.1:${server.port}/v1/ws`, { origin: 'https://example.com' })
  assert.match((await new Promise((resolve) => socket.on('error', resolve))).message, /403/)
})

test('catch-ups asked for all at once are bounded like entries, and all arrive in the end', async (t) => {
  const server = await Server.start(t)
  const blob = randomBytes(500_000).toString('hex')
  await server.request('PUT', 'd', JSON.stringify({ blob }))
  const raw = await rawSocket(server)
  raw.socket.pause()
  range(100).forEach((n) => raw.send({ type: 'open', channel: n + 1, doc: 'd', replica: `r${n}` }))
  await until(async () => (await server.metric('slow_readers_total')) > 0)
  assert.ok((await server.metric('catch_ups_total{kind="snapshot"}')) < 40)

  const client = server.connect()
  const views = range(20).map((n) => client.view('d', `blob ++ "${n}"`))
  for (const n of range(20)) await server.request('PUT', `d${n}`, JSON.stringify({ blob }))
  const docs = range(20).map((n) => client.open(`d${n}`))
  await Promise.all([...views, ...docs].map(({ ready }) => ready))
  assert.ok(
    views.every(({ value }, n) => value === blob + n) && docs.every(({ state }) => state.blob === blob),
  )
})
