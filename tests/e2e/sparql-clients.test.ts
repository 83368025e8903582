// Real SPARQL clients, with their defaults.

import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { built, root, Server } from '../support/server.ts'

test('SPARQLWrapper and rdflib read whatever users wrote, from one document or many', async (t) => {
  const server = await Server.start(t)
  await server.post('a/updates', String.raw`n := 9.99; s := "a\u0000\u001b\uffff\r\n<&]]>😀"`)
  await server.post(
    'a/updates',
    String.raw`require n > 0; m["\u0001"].* += 7; if n > 1 then o := {k: [null]}`,
  )
  await server.post('a/revoke', '{"timestamps": [2]}')
  await server.post('b/updates', 'on := true')
  await server.post('other/updates', 'n := 1')
  const endpoints = [`${server.url}/v1/docs/a/sparql?to=2`, `${server.url}/v1/sparql?to=2&docs=a&docs=b*`]
  const args = [`${root}/tests/support/sparql_clients.py`, ...endpoints]
  const { stdout } = await promisify(execFile)(built('../python/bin/python'), args)
  const [one, many] = JSON.parse(stdout)

  const string = 'a\ufffd\ufffd\ufffd\r\n<&]]>😀'
  assert.deepEqual(one, {
    wrapper: ['7', '9.99', string, '{"k":[null]}'],
    constructed: 4,
    graph: [7, 9.99, string, '{"k":[null]}'],
    dataset: 4,
    entries: 2,
    graphs: ['urn:laasie:doc/a'],
    inOneGraph: 2,
    endpoint: endpoints[0],
    undefined: [],
  })
  assert.deepEqual(
    [many.graph, many.entries, many.graphs, many.inOneGraph, many.endpoint],
    [[7, 9.99, string, true, '{"k":[null]}'], 3, ['urn:laasie:doc/a', 'urn:laasie:doc/b'], 2, endpoints[1]],
  )
})

test('with no query an endpoint describes itself, in Turtle unless that is not accepted', async (t) => {
  const server = await Server.start(t)
  const describe = (accept) => server.request('GET', 'd/sparql', undefined, { accept })
  assert.match((await describe('application/n-triples, text/turtle;q=0.1')).text, /sd:endpoint <> ;/)
  assert.ok(
    (await describe('application/n-triples')).text.includes(`#endpoint> <${server.url}/v1/docs/d/sparql> .`),
  )
  assert.equal((await describe('text/csv')).status, 406)
  assert.match((await server.post('d/sparql')).error.message, /give a query/)
})
