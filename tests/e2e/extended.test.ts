// Updates and views with extended forms, beside the released client.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { serverTime, serverTimestamp, serverUser } from 'laasie'
import { ClientStorage } from 'laasie/storage'
import { undoManager } from 'laasie/undo'
import WebSocket from 'ws'
import { memoryStorage } from '../../web-client/src/testing/memory-storage.ts'
import * as released from '../released/client-bd47f8a.js'
import { cable } from '../support/cable.ts'
import { recording } from '../support/frames.ts'
import { defer, laasie, range, Server, until } from '../support/server.ts'
import { bearer, outcome, securedServer, tokenOf } from '../support/tokens.ts'

const [KIM, LEE] = [tokenOf('kim', 'editor'), tokenOf('lee', 'editor')]

const EVERY_FORM = [
  'cards := {a := {n := 1}, b := {n := 5}, c := {n := 3}}; selected := "b"; limit := 2',
  'stamp := {by := $user, t := $t}; at := $now',
  'votes[$user] += 1; cards[selected].n += 1; picked := cards[selected].n',
  'large := keys(filter cards using n > $doc.limit)',
  'names := map cards using upper($key)',
  'least := first(cards, 1, n); most := values(last(cards, 2, n))',
  'tests := [contains(large, "b"), contains("abc", "x"), startsWith(selected, "b")]',
  'label := lower("ÀB") ++ string(floor(2.5))',
  'notes[$user] ~= [["k", 0, "typed"]]; delete cards[selected]',
]
const RESULT = {
  cards: { a: { n: 1 }, c: { n: 3 } },
  selected: 'b',
  limit: 2,
  stamp: { by: 'kim', t: 2 },
  votes: { kim: 1 },
  picked: 6,
  large: ['b', 'c'],
  names: { a: 'A', b: 'B', c: 'C' },
  least: { a: { n: 1 } },
  most: [{ n: 6 }, { n: 3 }],
  tests: [true, false, true],
  label: 'àb2',
  notes: { kim: 'typed' },
}

function releasedClient(server, options) {
  const client = released.connect(server.url, { WebSocket, ...options })
  defer(server.t, () => client.close())
  return client
}

test('the released client follows every form: live, by replay, and masked', async (t) => {
  const server = await securedServer(t, '[roles.guest]\nhide = ["cards.c"]')
  await server.post('other/updates', 'a := 1')
  const clients = [LEE, LEE, tokenOf('max', 'guest')].map((token) => releasedClient(server, { token }))
  const [live, away, masked] = clients.map((client) => client.open('d'))
  const errors = []
  for (const client of clients) client.open('d').on('error', (error) => errors.push(error))
  await Promise.all([live.ready, away.ready, masked.ready])
  const kim = await server.openAs(KIM)
  await kim.update(`${EVERY_FORM[0]}; filler := "${'x'.repeat(5000)}"`)
  await until(() => away.timestamp === 1)
  clients[1].disconnect()
  for (const update of EVERY_FORM.slice(1)) await kim.update(update)
  await server.post('d/compact')
  clients[1].reconnect()
  await until(() => [live, away, masked].every(({ timestamp }) => timestamp === EVERY_FORM.length))

  const at = Date.parse((await server.get('d/history')).entries[1].time)
  const expected = { ...RESULT, at, filler: 'x'.repeat(5000) }
  for (const doc of [kim, live, away]) assert.deepEqual(doc.state, expected)
  assert.deepEqual(masked.state, { ...expected, cards: { a: { n: 1 } } })
  assert.ok((await server.metric('catch_up_bytes_total{kind="replay"}')) > 0)
  await live.text(['notes', 'kim']).splice(5, 0, ' on')
  await until(() => kim.state.notes.kim === 'typed on')
  assert.deepEqual(errors, [])
})

test('the history keeps an update as written, and a revocation runs that again after an import', async (t) => {
  const server = await securedServer(t)
  await server.post('d/updates', 'selected := "a"')
  const format = async () => {
    const text = await (await fetch(`${server.url}/v1/export`, { headers: server.authorization })).text()
    return JSON.parse(text.slice(0, text.indexOf('\n'))).laasieExport
  }
  await server.post('d/updates', 'selected := "b"')
  assert.equal(await format(), 1)
  const update = 'cards[selected] := {by := $user, t := $t}; at := $now'
  await server.request('POST', 'd/updates', update, bearer(KIM))
  const { at } = (await server.get('d')).state
  await server.post('d/compact')
  assert.equal(await format(), 2)

  await server.stop()
  const input = laasie(['export', '--data', server.data]).stdout
  server.data += '.copy'
  assert.equal(laasie(['import', '--data', server.data, '-'], { input }).status, 0)
  assert.equal(laasie(['verify', '--data', server.data]).status, 0)
  await server.start()
  const { barql, effect } = (await server.get('d/history')).entries[2]
  assert.deepEqual([barql, effect], [update, `cards.b := {"by":"kim","t":3}; at := ${at}`])
  await server.post('d/revoke', '{"timestamps": [2]}')
  assert.deepEqual((await server.get('d')).state, { selected: 'a', cards: { a: { by: 'kim', t: 3 } }, at })
})

test("a client shows its guess at once, and then takes the server's word", async (t) => {
  const server = await securedServer(t)
  await server.post('d/updates', 'selected := "a"')
  const wire = await cable(server)
  const doc = await server.open('d', wire.url, { token: KIM })
  const manager = undoManager(doc, { groupMs: 0 })
  wire.unplug()
  const earliest = Date.now()
  void doc.set(['seen', serverUser], { at: serverTime, t: serverTimestamp })
  const written = doc.update('cards[selected] += 1')
  assert.deepEqual([doc.state.seen.kim.t, doc.state.cards], [2, { a: 1 }])
  assert.ok(doc.state.seen.kim.at >= earliest)

  await server.post('d/updates', 'selected := "b"')
  wire.plug()
  await written
  const at = Date.parse((await server.get('d/history')).entries[2].time)
  assert.deepEqual(doc.state, { selected: 'b', seen: { kim: { at, t: 3 } }, cards: { b: 1 } })
  manager.undo()
  manager.undo()
  await doc.synced()
  const { state } = await server.get('d')
  assert.deepEqual([state.seen?.kim, state.cards?.b ?? 0, state.cards?.a], [undefined, 0, undefined])
})

test('the released client leaves a stored extended update for a client that can send it', async (t) => {
  const server = await Server.start(t)
  const [wire, browser] = [await cable(server), memoryStorage()]
  const headers = () =>
    [...browser.entries].filter(([key]) => key.includes('/header/')).map(([, json]) => JSON.parse(json))
  const tab = browser.tab()
  const first = server.connect(wire.url, { storage: new ClientStorage(tab) })
  await first.open('d').set(['a'], 1)
  wire.unplug()
  void first.open('d').set(['at'], serverTimestamp)
  await until(() => headers()[0]?.format === 2)
  tab.die()
  first.disconnect()
  wire.plug()

  const old = released.connect(wire.url, { WebSocket, storage: new released.ClientStorage(browser.tab()) })
  defer(t, () => old.close())
  assert.equal(await old.open('d').set(['b'], 1), 2)
  const doc = server.connect(wire.url, { storage: new ClientStorage(browser.tab()) }).open('d')
  await until(() => doc.state.at === 3 && old.open('d').state.at === 3)
  await until(() => headers().every(({ format }) => format === 1))
})

test('a computed key counts as any key, and what it reads must be visible', async (t) => {
  const server = await securedServer(
    t,
    '[roles.member]\nwrite = ["profiles.$user", "cards.*.votes"]\nhide = ["secret"]',
  )
  await server.post('d/updates', 'selected := "kim"; secret := "a"')
  const doc = await server.openAs(tokenOf('kim', 'member'))
  for (const [update, expected] of [
    ['profiles[$user].name := "Kim"', 'ok'],
    ['cards[selected].votes += 1', 'ok'],
    ['profiles[selected] := 1', 'forbidden'],
    ['cards.a[selected] := 1', 'forbidden'],
    ['cards[secret].votes += 1', 'forbidden'],
    ['profiles[$user] := id[selected]', 'forbidden'],
    ['profiles[$user] := map cards using $doc.secret', 'forbidden'],
    ['profiles[$user] := keys($doc)', 'forbidden'],
  ]) {
    assert.equal(await outcome(doc.update(update)), expected, update)
  }
})

test("a live `last` is sent only what enters and leaves it, and `$user` is each viewer's own", async (t) => {
  const server = await securedServer(t)
  const message = (n) => ({ to: n % 2 ? 'kim' : 'lee', time: n })
  const messages = Object.fromEntries(range(1000).map((n) => [`m${n}`, message(n)]))
  await server.request('PUT', 'd', JSON.stringify({ messages }))
  const frames = []
  const expression = 'last(filter messages using to == $user, 50, time)'
  const kim = server.connect(server.url, { token: KIM, WebSocket: recording(frames) }).view('d', expression)
  const lee = server.connect(server.url, { token: LEE }).view('d', expression)
  await Promise.all([kim.ready, lee.ready])
  const times = ({ value }) =>
    Object.values(value)
      .map(({ time }) => time)
      .sort((a, b) => a - b)
  assert.deepEqual(
    [times(kim), times(lee)],
    [901, 900].map((from) => range(50).map((n) => from + 2 * n)),
  )

  await server.request('PATCH', 'd', JSON.stringify({ messages: { m1001: message(1001) } }))
  await until(() => kim.value.m1001)
  assert.deepEqual(
    [times(kim)[0], JSON.stringify(frames.at(-1)).match(/m\d+/g).sort()],
    [903, ['m1001', 'm901']],
  )
  await server.post('d/updates', 'messages := filter messages using time < 10')
  await until(() => times(kim).join() === '1,3,5,7,9')
  const { json } = await server.request('GET', `d?view=${expression}`, undefined, bearer(LEE))
  assert.deepEqual(times(json), [0, 2, 4, 6, 8])
  assert.equal((await server.get('d?view=$now')).error.code, 'syntax')
})
