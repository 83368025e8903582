import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { laasie, range, scratch, Server, until } from '../support/server.ts'

const revoke = (server, request) => server.post('d/revoke', JSON.stringify(request))

async function seeded(t, updates, env = {}) {
  const server = await Server.start(t, env)
  for (const update of updates) await server.post('d/updates', update).then(() => sleep(2))
  return server
}

test('later updates keep their intent, and replicas get the difference as one entry', async (t) => {
  const server = await seeded(t, ['n := 10', 'n += 5', 'n *= 2', 'require n > 25; prize := true'])
  const doc = await server.open('d')
  const preview = await revoke(server, { timestamps: [2], dryRun: true })
  assert.deepEqual(
    [preview.difference, preview.dropped.map(({ t, error }) => [t, error.code])],
    ['n := 20; prize := null', [[4, 'precondition']]],
  )
  assert.deepEqual(await server.get('d'), { t: 4, state: { n: 30, prize: true } })

  assert.deepEqual(await revoke(server, { timestamps: [2] }), { ...preview, t: 5, dryRun: false })
  await until(() => doc.timestamp === 5)
  assert.deepEqual(doc.state, { n: 20 })
  assert.deepEqual([(await revoke(server, { timestamps: [2] })).revoked, (await server.get('d')).t], [[], 5])
  await server.restart()
  const marks = (await server.get('d/history')).entries.map(
    ({ revoked, dropped, revokes }) => revoked?.by ?? dropped ?? revokes,
  )
  assert.deepEqual(marks, [undefined, 'http', undefined, true, [[2, 2]]])
})

test('a later revocation keeps the earlier ones, and can bring a dropped update back', async (t) => {
  const server = await seeded(t, ['n := 10', 'n += 5', 'n -= 5', 'require n == 10; ok := true'])
  assert.equal((await revoke(server, { timestamps: [2] })).droppedCount, 1)
  await server.post('d/updates', 'n *= 3')
  assert.deepEqual((await revoke(server, { timestamps: [3] })).reinstated, [[4, 4]])
  assert.deepEqual((await server.get('d')).state, { n: 30, ok: true })
})

test('entries are chosen by author, by time or by SPARQL, and a wrong choice is explained', async (t) => {
  const server = await seeded(t, ['a := 1', 'b := 1', 'c := 1'])
  await (await server.open('d')).set(['d'], 1)
  const { entries } = await server.get('d/history')
  const chosen = async (request) =>
    ((answer) => answer.revoked ?? answer.error.message)(await revoke(server, { ...request, dryRun: true }))
  assert.deepEqual(await chosen({ author: entries[3].author }), [[4, 4]])
  assert.deepEqual(await chosen({ since: entries[1].time, until: entries[2].time }), [[2, 3]])
  assert.deepEqual(await chosen({ author: 'http', from: 3 }), [[3, 3]])
  assert.deepEqual(await chosen({ sparql: 'SELECT ?e { ?e la:composedOf/la:target/la:path "b" }' }), [[2, 2]])
  assert.match(await chosen({}), /say what to revoke/)
  assert.match(await chosen({ timestamps: [9] }), /there is no entry 9/)
  assert.match(await chosen({ autor: 'x' }), /unknown field `autor`/)
  assert.match(await chosen({ sparql: 'ASK {}' }), /must be a SELECT/)
})

test("revoked text goes, and others' edits around it stay", async (t) => {
  const server = await Server.start(t)
  const [vandal, other] = [await server.open('d'), await server.open('d')]
  const body = (doc) => doc.text(['notes', 'body'])
  await body(vandal).splice(0, 0, 'SPAM SPAM')
  await until(() => other.timestamp === 1)
  await body(other).splice(4, 0, 'good words')
  await until(() => vandal.timestamp === 2)
  await body(vandal).splice(4, 5, 'bad ')
  assert.equal(
    (await revoke(server, { author: (await server.get('d/history')).entries[0].author })).droppedCount,
    0,
  )
  await until(() => other.timestamp === 4)
  await body(other).splice(10, 0, '!')
  assert.deepEqual(
    [other.state, (await server.get('d')).state],
    Array(2).fill({ notes: { body: 'good words!' } }),
  )
})

test('past the retention it is refused, with the earliest timestamp possible', async (t) => {
  const server = await seeded(t, ['a := 1', 'a := 2'], { LAASIE_RETENTION: '0' })
  await server.post('d/compact')
  const { status, json } = await server.request('POST', 'd/revoke', '{"timestamps": [2]}')
  assert.deepEqual([status, json.error.code, json.error.earliest], [410, 'expired', 3])
})

test('writers go on during a long re-run, and all that they write is in it', async (t) => {
  const server = await seeded(t, ['n := 1000000'])
  const doc = await server.open('d')
  range(60_000).forEach(() => doc.increment(['n']))
  await doc.synced()
  let [isDone, meanwhile] = [false, 0]
  const revoked = revoke(server, { timestamps: [1] }).finally(() => (isDone = true))
  for (; !isDone; meanwhile++) await doc.increment(['n'])
  assert.ok((await revoked).t > 60_004, 'no write was sequenced while the history was run again')
  assert.deepEqual((await server.get('d')).state, { n: 60_000 + meanwhile })
  await server.stop()
  assert.equal(laasie(['verify', '--data', server.data]).status, 0)
})

test('an invariant drops what the revocation makes break it, and not what is older than it', async (t) => {
  const server = await seeded(t, [
    'n := 1',
    'cards.a.votes := 1',
    'cards.a.title := "x"',
    'cards.a.votes += 1',
    'n -= 1',
  ])
  server.env.LAASIE_CONFIG = `${scratch(t)}/laasie.toml`
  writeFileSync(
    server.env.LAASIE_CONFIG,
    '[invariants]\nd = ["all(map cards using title != null)", "n >= 0"]',
  )
  await server.restart()
  const { dropped } = await revoke(server, { timestamps: [1] })
  assert.deepEqual(
    dropped.map(({ t, error }) => [t, error.code]),
    [[5, 'invariant']],
  )
  assert.deepEqual((await server.get('d')).state, { cards: { a: { title: 'x', votes: 2 } } })
})
