import assert from 'node:assert/strict'
import { test } from 'node:test'
import { barql } from './index.js'
import { fakeServer } from './testing/fake-server.js'

const refusal = (seq) => ({ seq, count: 1, error: { code: 'precondition', message: 'no' } })

test('a write shows at once, and runs again on top of what others did first', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open({ n: 1 })
  const doubled = doc.update('n *= 2')
  assert.deepEqual([doc.state, doc.pending], [{ n: 2 }, 1])
  await server.say({ type: 'entries', t: 2, entries: [['+=', ['n'], 10]] })
  assert.equal(doc.get(['n']), 22)
  await server.say({
    type: 'entries',
    t: 3,
    entries: [['*=', ['n'], 2]],
    outcomes: [{ seq: 1, count: 1, t: 3 }],
  })
  assert.deepEqual([await doubled, doc.state, doc.pending], [3, { n: 22 }, 0])
})

test('a refusal rolls back and fires an event, and its promise may be ignored', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open()
  const seen = []
  doc.on('refused', ({ code }) => seen.push([code, doc.state]))
  void doc.set(['a'], 1)
  void doc.set(['b'], 2)
  await server.heard('updates')
  await server.say({ type: 'entries', t: 1, entries: [], outcomes: [refusal(1)] })
  assert.deepEqual(seen, [['precondition', { b: 2 }]])
})

test('an update that fails here is still sent, and shows once it can', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open()
  void doc.update('require open; n := 1')
  assert.deepEqual([doc.state, (await server.heard('updates')).length], [{}, 1])
  await server.say({ type: 'entries', t: 2, entries: [[':=', ['open'], true]] })
  assert.deepEqual(doc.state, { open: true, n: 1 })
})

test('after a lost socket only what is not yet in is sent again, under the same numbers', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open()
  const writes = [doc.increment(['n'], 1), doc.increment(['n'], 2)]
  assert.equal((await server.heard('updates')).length, 1)
  server.sockets[0].onclose()
  server.wait(250)
  await server.accept()
  const [{ epoch, t: at, settled, sent }] = await server.heard('open')
  assert.deepEqual([epoch, at, settled, sent, await server.heard('updates')], ['e', 1, 0, 2, []])
  await server.say({
    type: 'opened',
    t: 2,
    replay: [[':=', ['n'], 1]],
    outcomes: [{ seq: 1, count: 1, t: 2 }],
  })
  const [{ seq, updates }] = await server.heard('updates')
  assert.deepEqual([await writes[0], doc.state, seq, updates], [2, { n: 3 }, 2, [['+=', ['n'], 2]]])
})

test('a catch-up is all or nothing, and one that fails is followed by a snapshot', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open({ s: 'text' })
  const seen = []
  doc.subscribe((state) => seen.push(state))
  doc.on('error', ({ code }) => seen.push(code))
  await server.say({ type: 'closed' })
  await server.say({
    type: 'opened',
    t: 9,
    replay: [
      [':=', ['a'], 1],
      ['+=', ['s'], 1],
    ],
  })
  assert.deepEqual([seen, doc.state, doc.timestamp], [['diverged'], { s: 'text' }, 1])
  server.wait(250)
  assert.equal((await server.heard('open')).at(-1).snapshot, true)
  await server.say({ type: 'opened', t: 9, snapshot: { a: 1, s: 1 } })
  assert.deepEqual(seen, ['diverged', { a: 1, s: 1 }])
})

test('untouched parts keep their identity, and their listeners stay quiet', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open({ cards: { a: { tags: [1] }, b: { n: 1 } } })
  void doc.update('cards.b.n += 1')
  const [{ a, b }, seen] = [doc.state.cards, []]
  doc.subscribe(['cards'], (cards) => seen.push(cards))
  const unsubscribe = doc.subscribe(['other'], (other) => seen.push(other))
  await server.say({ type: 'entries', t: 2, entries: [[':=', ['other'], 1]] })
  await server.say({ type: 'closed' })
  await server.say({ type: 'opened', t: 7, snapshot: { cards: { a: { tags: [1] }, b: { n: 1 } } } })
  unsubscribe()
  void doc.set(['other'], 2)
  assert.deepEqual(seen, [1, undefined])
  assert.ok(doc.state.cards.a === a && doc.state.cards.b === b && Object.isFrozen(a.tags))
})

test('what a template holds is a value or a key, never syntax', async (t) => {
  const doc = await fakeServer(t).open()
  const hostile = '"]; delete id.*; x["'
  void doc.update(
    barql`keep := 1; a[${hostile}] := ${hostile}; a.${'*'} := {${'__proto__'} := ${[7]}} # ${1} b := 2`,
  )
  assert.equal(
    JSON.stringify(doc.state),
    JSON.stringify({ a: { [hostile]: hostile, '*': { ['__proto__']: [7] } }, keep: 1 }),
  )
  assert.throws(() => barql`a := "${1}"`, /drop the quotes/)
  assert.throws(() => barql`${'a'} := 1`, /must be a path/)
  assert.throws(() => barql`a[${undefined}] := 1`, /a key must be a string or a number/)
})

test('set copies its value, merge is shallow and removes nulls, and delete creates nothing', async (t) => {
  const doc = await fakeServer(t).open()
  const value = { x: { p: 1 }, y: 2, z: 3 }
  void doc.set(['a', 0], value)
  value.z = 99
  void doc.merge(['a', 0], { x: { q: 1 }, y: null, z: undefined })
  void doc.delete(['b', 'c'])
  assert.deepEqual(doc.state, { a: { 0: { x: { q: 1 }, z: 3 } } })
})

test('what JSON would change silently is refused', async (t) => {
  const doc = await fakeServer(t).open()
  const cycle = {}
  cycle.self = cycle
  for (const value of [NaN, new Date(), new Map(), 1n, () => 1, '\ud83d', cycle])
    await assert.rejects(doc.set(['a'], value))
  await assert.rejects(doc.set('a.b', 1), /a path is an array of keys/)
  await assert.rejects(doc.update({ a: 1 }), /use set or merge/)
  assert.equal(doc.pending, 0)
})

test('a listener that throws stops neither the others nor the write', async (t) => {
  const doc = await fakeServer(t).open()
  const [logged, seen] = [t.mock.method(console, 'error', () => {}), []]
  doc.subscribe(() => assert.fail())
  doc.subscribe((state) => seen.push(state))
  void doc.set(['a'], 1)
  assert.deepEqual([seen, logged.mock.callCount(), doc.pending], [[{ a: 1 }], 1, 1])
})

test('closing sends what it can, and rejects what is still pending', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open()
  const [write, synced] = [doc.set(['a'], 1), doc.synced()]
  doc.close()
  assert.deepEqual(
    server.sockets[0].sent.slice(-2).map(({ type }) => type),
    ['updates', 'close'],
  )
  for (const promise of [write, synced, doc.set(['a'], 2)]) await assert.rejects(promise, { code: 'closed' })
  assert.notEqual(server.client.open('d'), doc)
})
