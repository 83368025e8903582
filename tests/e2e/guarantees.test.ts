// The five guarantees, with the real client against the real binary.

import assert from 'node:assert/strict'
import { cpSync, rmSync } from 'node:fs'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { cable } from '../support/cable.ts'
import { barql } from '../support/client.ts'
import { recording } from '../support/frames.ts'
import { laasie, range, Server, until } from '../support/server.ts'

test('eight clients count to 2,000 while sockets are cut and the server is killed', async (t) => {
  const server = await Server.start(t)
  const cables = await Promise.all(range(8).map(() => cable(server)))
  const docs = await Promise.all(cables.map(({ url }) => server.open('votes', url)))
  const timestamps = []
  for (const round of range(250)) {
    // Updates get through and their confirmations do not, until the cable is cut.
    if (round % 10 === 3) cables[round % 8].dropsAnswers = true
    if (round % 10 === 6) cables[(round - 3) % 8].cut()
    timestamps.push(...docs.map((doc) => doc.increment(['count'], 1)))
    await sleep(round % 3)
    if (round % 60 === 59) await server.restart('SIGKILL')
    if (round % 20 === 19) await Promise.all(docs.map((doc) => doc.synced()))
  }
  const confirmed = await Promise.all(timestamps)
  assert.deepEqual(
    confirmed.sort((a, b) => a - b),
    range(2000).map((n) => n + 1),
  )
  await until(() => docs.every((doc) => doc.timestamp === 2000))
  assert.deepEqual(
    docs.map((doc) => doc.state),
    Array(8).fill({ count: 2000 }),
  )
  assert.deepEqual(await server.get('votes'), { t: 2000, state: { count: 2000 } })

  await server.stop()
  assert.match(laasie(['verify', '--data', server.data]).stdout, /ok +"votes": head 2000.*history 2000/)
})

test('twenty race for one seat: one gets it and nineteen are told', async (t) => {
  const server = await Server.start(t)
  const docs = await Promise.all(range(20).map(() => server.open('flight')))
  const events = []
  docs.forEach((doc) => doc.on('refused', (error) => events.push(error.code)))
  const claims = docs.map((doc, me) =>
    doc.update(barql`require seats[${'4A'}] == null; seats[${'4A'}] := ${me}`),
  )
  assert.deepEqual(
    docs.map((doc) => doc.get(['seats', '4A'])),
    range(20),
  )

  const outcomes = await Promise.allSettled(claims)
  const winner = outcomes.findIndex(({ status }) => status === 'fulfilled')
  assert.deepEqual(
    outcomes.flatMap(({ reason }) => reason?.message ?? []),
    Array(19).fill('`require seats["4A"] == null` does not hold'),
  )
  assert.deepEqual(events, Array(19).fill('precondition'))
  assert.deepEqual(
    docs.map((doc) => doc.get(['seats', '4A'])),
    Array(20).fill(winner),
  )
})

test('a client that misses 20,000 moves catches up by a replay of about 100 entries', async (t) => {
  const server = await Server.start(t)
  const shape = (n) => ({ x: (n * 7919) % 1920, y: (n * 104729) % 1080, n })
  const writer = await server.open('board')
  range(2000).forEach((n) => writer.set(['shapes', `s${n}`], shape(n)))
  await writer.synced()
  const [wire, frames] = [await cable(server), []]
  const reader = await server.open('board', wire.url, { WebSocket: recording(frames) })
  const untouched = reader.get(['shapes', 's1999'])
  wire.unplug()

  for (const n of range(20_000)) {
    writer.set(['shapes', `s${n % 100}`], shape(n + 2000))
    if (n % 500 === 499) await writer.synced()
  }
  const missed = async () => (await server.get('board/log?since=2000')).entries.length
  await until(async () => (await missed()) <= 300) // by itself
  await server.post('board/compact')
  assert.equal(await missed(), 100)

  wire.plug()
  await until(() => reader.timestamp === 22_000)
  assert.equal(frames.at(-1).replay.length, 100)
  assert.deepEqual(reader.state, writer.state)
  assert.equal(reader.get(['shapes', 's1999']), untouched)
  t.diagnostic(`the catch-up took ${wire.bytesDown} bytes`)
  assert.ok(wire.bytesDown < 5000)
})

test('a refusal that is lost is told again, after a restart and a compaction too', async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const doc = await server.open('d', wire.url)
  wire.dropsAnswers = true
  const outcomes = [doc.update('a := 1'), doc.update('require b == 2; c := 3'), doc.update('a += 1')]
  await until(async () => (await server.get('d')).t === 2)
  wire.unplug()
  await server.post('d/updates', 'b := 2')
  await server.post('d/compact')
  await server.restart()
  wire.plug()
  assert.deepEqual(
    (await Promise.allSettled(outcomes)).map(({ value, reason }) => value ?? reason.code),
    [1, 'precondition', 2],
  )
  assert.deepEqual(doc.state, { a: 2, b: 2 })
})

test('a replica from a lost future resyncs, and its pending updates apply', async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const doc = await server.open('d', wire.url)
  await doc.set(['ballast'], 'x'.repeat(1000))
  await server.stop()
  cpSync(server.data, `${server.data}.copy`, { recursive: true })
  await server.start()
  await doc.set(['lost'], true)
  wire.unplug()
  const pending = doc.increment(['n'], 1)

  await server.stop()
  rmSync(server.data, { recursive: true })
  cpSync(`${server.data}.copy`, server.data, { recursive: true })
  await server.start()
  await server.post('d/updates', 'other := 2')
  await server.post('d/updates', 'n := 10')
  wire.plug()
  assert.equal(await pending, 4)
  assert.deepEqual(doc.state, { ballast: 'x'.repeat(1000), other: 2, n: 11 })
})

test('an erased document is erased for its replicas, which carry on', async (t) => {
  const server = await Server.start(t)
  const doc = await server.open('d')
  await doc.set(['secret'], 1)
  await server.request('DELETE', 'd')
  await until(() => doc.timestamp === 0)
  assert.deepEqual(doc.state, {})
  assert.equal(await doc.set(['a'], 1), 1)
})

test('an idle document is unloaded, and comes back whole', async (t) => {
  const server = await Server.start(t, { LAASIE_UNLOAD_AFTER: '0' })
  const loaded = () => server.metric('loaded_documents')
  const held = await server.open('held')
  await Promise.all(range(20).map((n) => server.post(`d${n}/updates`, `n := ${n}`)))
  await until(async () => (await loaded()) === 1)
  assert.deepEqual(await server.get('d7'), { t: 1, state: { n: 7 } })
  held.close()
  await until(async () => (await loaded()) === 0)
})

test('bad updates are refused by name, and those behind them go through', async (t) => {
  const server = await Server.start(t)
  const doc = await server.open('d')
  const writes = [
    doc.set(['s'], 'text'),
    doc.update('a = 1'),
    doc.increment(['s'], 1),
    doc.update('a := 1 / 0'),
    doc.set(['a'], NaN),
    doc.set(['a'], 'x'.repeat(5 << 20)),
    doc.set([], 5),
    doc.set(['last'], true),
  ]
  const outcomes = (await Promise.allSettled(writes)).map(({ value, reason }) => value ?? reason.code)
  assert.deepEqual(outcomes, [1, 'syntax', 'type', 'arithmetic', 'type', 'limit', 'type', 2])
  assert.deepEqual([doc.state, (await server.get('d')).state], Array(2).fill({ s: 'text', last: true }))
  await assert.rejects(server.connect().open('x'.repeat(201)).ready, {
    code: 'invalid',
    message: /200 bytes/,
  })
})

test('a long offline queue goes through in order', async (t) => {
  const server = await Server.start(t)
  const client = server.connect()
  const doc = client.open('d')
  client.disconnect()
  const writes = range(10_000).map((n) => doc.update(barql`require n + 0 == ${n}; n += 1`))
  client.reconnect()
  assert.deepEqual(
    await Promise.all(writes),
    range(10_000).map((n) => n + 1),
  )
})
