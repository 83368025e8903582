// Indexes are kept between queries, follow their documents, and stay within their budget.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { test } from 'node:test'
import { range, Server, until } from '../support/server.ts'
import { across, COUNT, example, rows } from '../support/sparql.ts'

const BARQL = 'SELECT ?barql { [] la:timestamp ?t ; la:barql ?barql } ORDER BY ?t'

const ask = async (server, query, route = 'd/sparql') => rows(await server.post(route, query)).flat()
const indexed = (server) => server.metric('sparql_indexed_entries_total')

async function fill(server, name, count) {
  const doc = await server.open(name)
  for (const n of range(count)) void doc.set(['shapes', `s${n % 100}`], n)
  await doc.synced()
}

function workers(server) {
  const listed = execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat='], { encoding: 'utf8' })
  const all = listed.split('\n').map((line) => line.trim().split(/\s+/))
  return all
    .filter(([, parent, state]) => parent === `${server.process.pid}` && state[0] !== 'Z')
    .map(([id]) => +id)
}

test('500 queries in a row succeed while a document is written, and no entry is indexed twice', async (t) => {
  const server = await Server.start(t)
  await fill(server, 'd', 10_000)
  for (const n of range(500)) {
    await server.post('d/updates', 'votes += 1')
    if (n % 100 === 0) await server.post('d/compact')
    if (n % 10 === 0) assert.equal(rows(await server.post('d/sparql', example('hottest-paths'))).length, 20)
    assert.deepEqual(await ask(server, COUNT), [`${10_001 + n}`])
  }
  assert.equal(await indexed(server), 10_500)
})

test('a history of many pages is indexed whole, and so is a range inside its blocks', async (t) => {
  const server = await Server.start(t)
  await fill(server, 'd', 40_000)
  const query =
    'SELECT (COUNT(*) AS ?n) (SUM(?v) AS ?sum) (MIN(?t) AS ?from) { [] la:timestamp ?t ; la:composedOf/la:value ?v }'
  assert.deepEqual(await ask(server, query), ['40000', `${(39_999 * 40_000) / 2}`, '1'])
  await server.post('d/compact')
  assert.deepEqual(await ask(server, query, 'd/sparql?from=20001&to=20003'), ['3', '60003', '20001'])
})

test('an index never shows a history that was erased, or entries that have expired', async (t) => {
  const server = await Server.start(t)
  const both = async () => [await ask(server, BARQL), rows(await across(server, 'docs=d', BARQL)).flat()]
  await server.post('d/updates', 'secret := 1')
  assert.deepEqual(await both(), [['secret := 1'], ['secret := 1']])
  for (const updates of [['a := 1'], ['b := 1', 'c := 1'], []]) {
    await server.request('DELETE', 'd')
    for (const update of updates) await server.post('d/updates', update)
    assert.deepEqual((await both()).reverse(), [updates, updates])
  }

  const forgetful = await Server.start(t, { LAASIE_RETENTION: '2s' })
  await forgetful.post('d/updates', 'old := 1')
  await across(forgetful, 'docs=d', BARQL)
  await until(
    async () => (await forgetful.post('d/compact'), (await forgetful.get('d/history')).earliest === 1),
  )
  assert.deepEqual(rows(await across(forgetful, 'docs=d', BARQL)), [])
  assert.equal((await forgetful.post('d/sparql?from=1', BARQL)).error.code, 'expired')
})

test('revoked and dropped entries say so, in an index that was made before too', async (t) => {
  const server = await Server.start(t)
  for (const update of ['n := 5', 'n += 1', 'n -= 6', 'require n == 0; m := 1'])
    await server.post('d/updates', update)
  const marks = 'SELECT ?t ?mark { ?e la:timestamp ?t ; ?mark true } ORDER BY ?t'
  for (const route of ['d/sparql', 'd/sparql?to=4']) assert.deepEqual(await ask(server, marks, route), [])
  await server.post('d/revoke', '{"timestamps": [2]}')
  for (const route of ['d/sparql', 'd/sparql?to=4', 'd/sparql?from=2'])
    assert.deepEqual(await ask(server, marks, route), ['2', 'urn:laasie:revoked', '4', 'urn:laasie:dropped'])
  await server.post('d/revoke', JSON.stringify({ sparql: 'SELECT ?e { ?e la:composedOf/la:value 5 }' }))
  assert.deepEqual(await ask(server, 'SELECT ?t { [] la:timestamp ?t ; la:revoked true } ORDER BY ?t'), [
    '1',
    '2',
  ])
})

test('a query that is stopped at its deadline leaves the index for the next', async (t) => {
  const server = await Server.start(t, { LAASIE_SPARQL_DEADLINE: '3s' })
  await fill(server, 'd', 2000)
  const endless = 'SELECT (COUNT(*) AS ?n) { ?a la:next+ ?b . ?b la:next+ ?c }'
  assert.equal((await server.post('d/sparql', endless)).error.limit, 'sparql_deadline')
  // Until the first worker has stopped, a second one answers.
  await until(async () => (await ask(server, COUNT))[0] === '2000')
  assert.equal((await server.metric('sparql_index_bytes')) > 0, true)
  assert.equal(await indexed(server), 2000 * workers(server).length)
})

test('a worker that was killed is replaced, and none outlives its server', async (t) => {
  const server = await Server.start(t)
  await fill(server, 'd', 10)
  await ask(server, COUNT)
  process.kill(workers(server)[0], 'SIGKILL')
  assert.deepEqual(await ask(server, COUNT), ['10'])
  const [worker] = workers(server)
  await server.stop('SIGKILL')
  const state = () =>
    execFileSync('sh', ['-c', `ps -o stat= -p ${worker} || true`], { encoding: 'utf8' }).trim()
  await until(() => ['', 'Z'].includes(state().slice(0, 1)))
})

test('old indexes make room for new ones, and one that cannot fit is refused', async (t) => {
  const budget = 96 << 20
  const server = await Server.start(t, { LAASIE_SPARQL_MEMORY: '96MiB' })
  // Each takes two megabytes of an index, as BarQL and as a value.
  const write = async (name, count) => {
    for (const n of range(count)) await server.post(`${name}/updates`, `a := "${n}${'x'.repeat(1 << 20)}"`)
  }
  for (const name of range(12)) {
    await write(name, 5)
    assert.deepEqual(await ask(server, COUNT, `${name}/sparql`), ['5'])
    assert.ok((await server.metric('sparql_index_bytes')) <= budget / 2)
  }
  await ask(server, COUNT, '11/sparql')
  assert.equal(await indexed(server), 60)

  const { error } = await across(server, 'docs=*', COUNT)
  assert.deepEqual([error.limit, /fewer documents/.test(error.message)], ['sparql_memory', true])
  assert.deepEqual(rows(await across(server, 'docs=1*', COUNT)), [['15']])
})
