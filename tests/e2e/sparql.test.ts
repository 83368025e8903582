import assert from 'node:assert/strict'
import { createServer } from 'node:http'
import { once } from 'node:events'
import { test } from 'node:test'
import { range, Server } from '../support/server.ts'
import { COUNT, example, rows } from '../support/sparql.ts'

async function seeded(t, env = {}) {
  const server = await Server.start(t, env)
  const doc = await server.open('d')
  await doc.update('cards.a := {title := "<\\"é\\n"}; votes += 1')
  await server.post('d/updates', 'votes += 1')
  await server.post('d/updates', 'cards.a.title := "b"')
  await doc.update('cards.*.done := true; votes += 1')
  return server
}

test('a query comes by GET or by either kind of POST', async (t) => {
  const server = await seeded(t)
  const answers = [
    await server.request('GET', `d/sparql?query=${encodeURIComponent(COUNT)}`),
    await server.request('POST', 'd/sparql', new URLSearchParams({ query: COUNT })),
    await server.request('POST', 'd/sparql', COUNT, { 'content-type': 'application/sparql-query' }),
    await server.request('POST', 'd/sparql', COUNT, { 'content-type': 'application/x-www-form-urlencoded' }),
  ]
  for (const { type, json } of answers)
    assert.deepEqual([type, rows(json)], ['application/sparql-results+json', [['4']]])
})

test('each form of query is answered in the type that Accept asks for', async (t) => {
  const server = await seeded(t)
  const cases = [
    [COUNT, 'text/csv', 'text/csv', /^n\r\n4\r\n$/],
    [
      COUNT,
      'text/csv;q=0.5, application/sparql-results+xml',
      'application/sparql-results+xml',
      />4<\/literal>/,
    ],
    [
      'ASK { ?entry la:timestamp 4 }',
      'text/html, */*;q=0.8',
      'application/sparql-results+json',
      /"boolean":true/,
    ],
    ['CONSTRUCT WHERE { ?entry la:timestamp 2 }', '*/*', 'text/turtle', /entry\\?\/2>? la:timestamp 2/],
    ['DESCRIBE <urn:laasie:entry/1>', 'application/rdf+xml', 'application/rdf+xml', /&lt;/],
    ['DESCRIBE <urn:laasie:entry/1>', 'application/ld+json', 'application/ld+json', /urn:laasie:composedOf/],
    [COUNT, 'text/turtle', 'application/json', /not_acceptable.*text\/csv/],
  ]
  for (const [query, accept, type, body] of cases) {
    const answer = await server.request('POST', 'd/sparql', query, { accept })
    assert.equal(answer.type.split(';')[0], type)
    assert.match(answer.text, body)
  }
})

test('the example queries answer their questions', async (t) => {
  const server = await seeded(t)
  const ask = async (name) => rows(await server.post('d/sparql', example(name)))
  const author = (await server.get('d/history')).entries[0].author
  assert.deepEqual(
    (await ask('who-wrote')).map(([t, , who]) => [t, who]),
    [
      ['4', author],
      ['3', 'http'],
      ['1', author],
    ],
  )
  assert.deepEqual((await ask('hottest-paths'))[0], ['votes', '3', '2'])
  assert.deepEqual(await ask('conflicts'), [
    ['cards.a.title', '3', 'http', '4', author],
    ['cards.a', '1', author, '3', 'http'],
  ])
  for (const price of [':= 100', ':= 100.5', '+= 200', ':= "300"'])
    await server.post('d/updates', `tea.price ${price}`)
  await server.post('d/updates', 'tea.weight := 400')
  await server.post('d/updates', 'if votes > 1000 then rum.price := 888')
  const { t: revoked } = await server.post('d/updates', 'cake.price := 150')
  await server.post('d/revoke', JSON.stringify({ timestamps: [revoked] }))
  assert.deepEqual((await ask('high-prices')).map((row) => row.toSpliced(1, 1)).sort(), [
    ['http', 'cake.price', '150', 'd', 'false', 'true'],
    ['http', 'rum.price', '888', 'd', 'true', 'false'],
    ['http', 'tea.price', '100.5', 'd', 'false', 'false'],
  ])
})

test('a query runs over the history, a range of it, or the replay log', async (t) => {
  const server = await seeded(t, { LAASIE_SPARQL_ENTRIES: '3' })
  await server.post('d/compact')
  const timestamps = (narrowed) =>
    server.post(`d/sparql?${narrowed}`, 'SELECT ?t { [] la:timestamp ?t } ORDER BY ?t')
  const { error } = await timestamps('')
  assert.deepEqual([error.limit, error.message.endsWith('from=2&to=4')], ['sparql_entries', true])
  assert.deepEqual(rows(await timestamps('from=2&to=4')).flat(), ['2', '3', '4'])
  assert.deepEqual(rows(await timestamps('log=compacted')).flat(), ['4'])
})

test('a query can only read, and reaches nothing outside', async (t) => {
  const server = await seeded(t)
  let calls = 0
  const outside = createServer((_, response) => response.end(String(calls++)))
  await once(outside.listen(0, '127.0.0.1'), 'listening')
  t.after(() => outside.close())
  const refusal = async (body) => (await server.post('d/sparql', body)).error
  assert.match((await refusal('DELETE WHERE { ?s ?p ?o }')).message, /read-only/)
  assert.match((await refusal(new URLSearchParams({ update: 'CLEAR ALL' }))).message, /read-only/)
  assert.match(
    (await refusal(`ASK { SERVICE <http://127.0.0.1:${outside.address().port}/> { ?s ?p ?o } }`)).message,
    /service/i,
  )
  assert.equal(calls, 0)
  const { code, line } = await refusal('SELECT *\nWHERE ?')
  assert.deepEqual([code, line], ['syntax', 2])
  for (const [query, cause] of [
    ['SELECT * { ?s rdfs:label ?o }', /prefix here has not been declared/],
    ['SELECT ?a (COUNT(*) AS ?n) { ?e la:author ?a }', /GROUP BY/],
    ['SELECT * FROM <board> { ?e la:author ?a }', /urn:laasie:doc\/NAME/],
    ['SELECT * { ?s la:author ?o', /^error at 1:27: the query cannot be read/],
    [example('who-wrote').replaceAll('\n', ''), /--data-binary/],
  ])
    assert.match((await refusal(query)).message, cause)
  assert.equal((await refusal(`ASK { FILTER ${'('.repeat(60_000)}`)).limit, 'sparql_depth')
})

test('a query that runs past the deadline is stopped', async (t) => {
  const server = await seeded(t, { LAASIE_SPARQL_DEADLINE: '2s' })
  const endless = `SELECT (COUNT(*) AS ?n) { ${range(3)
    .map((n) => `VALUES ?v${n} { ${range(n < 2 ? 1000 : 9000).join(' ')} }`)
    .join(' ')} }`
  const answers = await Promise.all(range(2).map(() => server.post('d/sparql', endless)))
  assert.deepEqual(
    answers.map(({ error }) => error.limit),
    ['sparql_deadline', 'sparql_deadline'],
  )
  // Both of the turns that they took are free again.
  assert.deepEqual(rows(await server.post('d/sparql', COUNT)), [['4']])
})

test('a query that needs too much memory is stopped, and the server is not', async (t) => {
  const server = await seeded(t, { LAASIE_SPARQL_MEMORY: '64MiB' })
  const doublings = range(40).map((n) => `BIND (CONCAT(?s${n}, ?s${n}) AS ?s${n + 1})`)
  const { error } = await server.post('d/sparql', `SELECT ?s40 { BIND ("x" AS ?s0) ${doublings.join(' ')} }`)
  assert.equal(error.limit, 'sparql_memory')
  assert.deepEqual(rows(await server.post('d/sparql', COUNT)), [['4']])
})
