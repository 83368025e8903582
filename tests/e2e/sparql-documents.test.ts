// Queries over several documents, and the graphs that a request or a query chooses among them.

import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { cluster } from '../support/cluster.ts'
import { laasie, range, scratch, Server, until } from '../support/server.ts'
import { across, COUNT, example, rows } from '../support/sparql.ts'

const DOCUMENTS = 'SELECT DISTINCT ?document { [] la:document ?document } ORDER BY ?document'
const GRAPHS = 'SELECT ?g { GRAPH ?g {} } ORDER BY ?g'

async function seeded(server) {
  for (const name of ['board', 'board-a', 'board-b/é', 'boards', 'chat'])
    await server.post(`${encodeURIComponent(name)}/updates`, 'cards.x.price := 120')
  await server.post('board-a/updates', 'votes += 1')
  return server
}

test('a pattern chooses the documents, and each is a named graph', async (t) => {
  const server = await seeded(await Server.start(t))
  const ask = async (parameters, query) => rows(await across(server, parameters, query))
  for (const [parameters, names] of [
    ['docs=board-*', ['board-a', 'board-b/é']],
    ['docs=board', ['board']],
    ['docs=*a&docs=ch*&docs=chat', ['board-a', 'chat']],
    ['docs=nothing*', []],
    ['', ['board', 'board-a', 'board-b/é', 'boards', 'chat']],
  ])
    assert.deepEqual((await ask(parameters, DOCUMENTS)).flat(), names, parameters)
  assert.deepEqual(await ask('docs=board-*', 'SELECT ?g ?e { GRAPH ?g { ?e la:timestamp 1 } } ORDER BY ?g'), [
    ['urn:laasie:doc/board-a', 'urn:laasie:doc/board-a/entry/1'],
    ['urn:laasie:doc/board-b%2F%C3%A9', 'urn:laasie:doc/board-b%2F%C3%A9/entry/1'],
  ])
  assert.deepEqual((await ask('docs=*', example('hottest-paths')))[0], ['cards.x.price', '5', '1'])
  assert.deepEqual(await ask('docs=*&from=2', COUNT), [['1']])
  assert.deepEqual(await ask('docs=board-*&log=compacted', COUNT), [['3']])
  assert.match((await server.post('board/sparql?docs=*', COUNT)).error.message, /\/v1\/sparql/)
  assert.match((await across(server, 'doc=board', COUNT)).error.message, /`docs`/)
})

test('whatever is inside GRAPH ?g is evaluated for each graph on its own', async (t) => {
  const server = await Server.start(t)
  for (const name of 'aabbbc') await server.post(`${name}/updates`, `${name} += 1`)
  const ask = async (pattern, parameters = '') =>
    rows(await across(server, parameters, `SELECT ?g ?n { ${pattern} } ORDER BY ?g ?n`))
      .map((row) => row.join('').replace('urn:laasie:doc/', ''))
      .join(' ')
  for (const [pattern, expected] of [
    [`GRAPH ?g { ${COUNT} }`, 'a2 b3 c1'],
    [`VALUES ?g { <urn:laasie:doc/a> } GRAPH ?g { ${COUNT} }`, 'a2'],
    ['GRAPH ?g { SELECT ?n { [] la:timestamp ?n } ORDER BY DESC(?n) LIMIT 1 }', 'a2 b3 c1'],
    ['GRAPH ?g { VALUES ?n { 7 } }', 'a7 b7 c7'],
    ['GRAPH ?g { [] la:timestamp ?n MINUS { [] la:path "b" } FILTER (?n > 1) }', 'a2 b2 b3'],
    ['GRAPH ?g { GRAPH <urn:laasie:doc/c> { [] la:timestamp ?n } }', 'a1 b1 c1'],
    ['GRAPH ?g {} FILTER NOT EXISTS { GRAPH ?g { SELECT ?e { ?e la:timestamp 3 } } }', 'a c'],
  ])
    assert.equal(await ask(pattern), expected, pattern)
  assert.equal(await ask(`GRAPH ?g { ${COUNT} }`, 'named-graph-uri=urn:laasie:doc/b'), 'b3')
  assert.equal(await ask(`GRAPH ?g { ${COUNT} }`, 'docs=none'), '')
})

test("what a user touched today is found anywhere, and others' work is not", async (t) => {
  const server = await seeded(await Server.start(t))
  await (await server.open('board-a')).set(['theirs'], 1)
  // The day could turn during the test.
  const query = example('touched-today').replace('NOW()', 'NOW() - "PT1H"^^xsd:dayTimeDuration')
  assert.deepEqual(
    rows(await across(server, 'docs=board-*', query))
      .map((row) => row.slice(0, 3))
      .sort(),
    [
      ['board-a', 'cards.x.price', '1'],
      ['board-a', 'votes', '1'],
      ['board-b/é', 'cards.x.price', '1'],
    ],
  )
})

test("the request's graphs take the place of the query's, and only those are indexed", async (t) => {
  const server = await seeded(await Server.start(t))
  const ask = async (parameters, query) => rows(await across(server, parameters, query)).flat()
  const from = DOCUMENTS.replace('{', 'FROM <urn:laasie:doc/chat> {')
  assert.deepEqual(await ask('', from), ['chat'])
  assert.equal(await server.metric('sparql_indexed_entries_total'), 1)

  const both = 'default-graph-uri=urn:laasie:doc/board&default-graph-uri=urn:laasie:doc/boards'
  assert.deepEqual(await ask(both, from), ['board', 'boards'])
  assert.deepEqual(await ask(both, GRAPHS), [])
  assert.deepEqual(await ask(`${both}&docs=*s`, DOCUMENTS), ['boards'])
  assert.deepEqual(await ask('named-graph-uri=urn:laasie:doc/chat', GRAPHS), ['urn:laasie:doc/chat'])
  assert.deepEqual(await ask('named-graph-uri=urn:laasie:doc/chat', DOCUMENTS), [])
  assert.deepEqual(await ask('default-graph-uri=http://example.org/other', DOCUMENTS), [])
  assert.deepEqual(rows(await server.post(`board/sparql?${both}`, DOCUMENTS)), [['board']])
  assert.deepEqual(rows(await server.post('board/sparql', GRAPHS)), [['urn:laasie:doc/board']])
})

test('documents that have not changed are not loaded for a second query', async (t) => {
  const server = await Server.start(t, { LAASIE_UNLOAD_AFTER: '100ms' })
  for (const n of range(300)) await server.post(`d${n}/updates`, 'n += 1')
  assert.deepEqual(rows(await across(server, 'docs=d*', COUNT)), [['300']])
  await until(async () => (await server.metric('loaded_documents')) === 0)
  await server.post('d7/updates', 'n += 1')
  assert.deepEqual(rows(await across(server, 'docs=d*', COUNT)), [['301']])
  assert.ok((await server.metric('loaded_documents')) <= 1)
  assert.equal(await server.metric('sparql_indexed_entries_total'), 301)
})

test('any server of a cluster answers for all the documents, with every confirmed entry', async (t) => {
  const { nodes, ownerOf } = await cluster(t)
  const names = range(12).map((n) => `d${n}`)
  const marks = 'SELECT ?document ?t { [] la:revoked true ; la:document ?document ; la:timestamp ?t }'
  for (const [round, node] of nodes.entries()) {
    for (const name of names) await node.post(`${name}/updates`, 'n += 1')
    await node.post(`d${round}/compact`)
    for (const asked of nodes)
      assert.deepEqual(rows(await across(asked, 'docs=d*', COUNT)), [[`${12 * (round + 1)}`]])
  }
  assert.ok(new Set(names.map(ownerOf)).size > 1)
  await nodes[0].post('d5/revoke', '{"timestamps": [2]}')
  await nodes[0].request('DELETE', 'd6')
  await nodes[1].stop('SIGKILL')
  assert.deepEqual(rows(await across(nodes[2], 'docs=d*', marks)), [['d5', '2']])
  assert.deepEqual(rows(await across(nodes[2], 'docs=d*', COUNT)), [['34']])
  assert.equal(await nodes[2].metric('sparql_indexed_entries_total'), 37)
})

test('an import answers as the server that it was exported from did', async (t) => {
  const server = await seeded(await Server.start(t))
  await server.post('board-a/revoke', '{"timestamps": [1]}')
  const everything = async (of) => rows(await across(of, '', 'SELECT * { GRAPH ?g { ?s ?p ?o } }')).sort()
  const file = join(scratch(t), 'export')
  assert.equal(laasie(['export', '--url', server.url, file]).status, 0)
  const other = new Server(t)
  assert.equal(laasie(['import', '--data', other.data, file]).status, 0)
  assert.deepEqual(await everything(await other.start()), await everything(server))
})
