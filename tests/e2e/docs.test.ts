// The examples in the README and the docs, run as typed but for the port.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { test } from 'node:test'
import { configured, holds } from '../support/automata.ts'
import { blocks } from '../support/docs.ts'
import { laasie, root, Server } from '../support/server.ts'

function curls(server, page) {
  const script = blocks(page, 'sh')
    .filter((code) => code.startsWith('curl '))
    .join('')
  const strict = 'set -e; curl() { command curl -sS --fail-with-body --noproxy "*" "$@"; }\n'
  return execFileSync('bash', ['-c', strict + script.replaceAll(':7470', `:${server.port}`)], {
    cwd: root,
    encoding: 'utf8',
  })
}

test('the curl lines work', async (t) => {
  const server = await Server.start(t)
  assert.match(curls(server, 'README.md'), /^\{"t":1\}t,author,barql\r\n1,http,.*From curl/)
  assert.match(curls(server, 'docs/revoke.md'), /"state":\{"n":20\}/)
  assert.match(curls(server, 'docs/sparql.md'), /^path,writes,authors\r\ncards.hello,1,1\r\ndocument,path,/)
  assert.match(curls(server, 'docs/http.md'), /"state":\{"stock":\{"tea":1\}\}.*opening day.*"t":3/)
  assert.equal(curls(server, 'docs/backends.md'), '{"t":1}{"t":2}')
  await server.request('PUT', 'board-1', '{"title": "Launch", "cards": {"c1": {"column": "done"}}}')
  assert.match(curls(server, 'docs/changes.md'), /"keys":\{"card":"c1"\},"old":null,"new":"done"/)
  assert.equal(curls(server, 'docs/each.md'), '{"values":{"board-1":"Launch"},"next":null}{"value":1}')
  assert.equal(curls(server, 'docs/triggers.md'), '{"t":1}')
  for (const paid of [true, false, true]) await server.post('team-1/updates', `expenses.e1.paid := ${paid}`)
  assert.match(curls(server, 'docs/automata.md'), /"outputCount":1,.*"t":3,"time"/)
})

test("the README's client code works", async (t) => {
  const server = await Server.start(t)
  const code = blocks('README.md', 'ts')[0].replace(':7470', `:${server.port}`)
  const script = `import WebSocket from 'ws'; globalThis.WebSocket = WebSocket\n${code}\nclient.close()`
  assert.equal(
    execFileSync('node', ['--input-type=module'], { cwd: root, input: script, encoding: 'utf8' }),
    "{ '4A': 'kim' }\n",
  )
  assert.deepEqual((await server.get('flight')).state, { seats: { '4A': 'kim' }, visitors: 1 })
})

test('the BarQL examples run', () => {
  for (const line of ['barql', 'text']
    .flatMap((page) => blocks(`docs/${page}.md`, 'barql'))
    .join('')
    .trim()
    .split('\n')) {
    const { status, stderr } = laasie(['eval', '--input', '-', '--', line], {
      input: '{"from": {"balance": 50}}',
    })
    assert.deepEqual([status, stderr], [0, ''], line)
  }
})

test('the settings shown are accepted', async (t) => {
  const pages = ['operations', 'access', 'rules', 'changes', 'each', 'automata']
  const settings = pages.flatMap((page) => blocks(`docs/${page}.md`, 'toml')).join('')
  const server = await Server.start(t, configured(t, { ...holds('1 day'), 'laasie.toml': settings }))
  assert.equal(await server.stop(), 0)
})
