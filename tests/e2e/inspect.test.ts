import assert from 'node:assert/strict'
import { test } from 'node:test'
import { print } from 'laasie/print'
import { range, Server, until } from '../support/server.ts'
import { securedServer, tokenOf } from '../support/tokens.ts'

test('replicas are listed with where they are, the connected first', async (t) => {
  const server = await securedServer(t)
  const leaver = server.connect(server.url, { token: tokenOf('kim', 'editor') })
  await leaver.open('d').set(['a'], 1)
  await until(async () => (await server.get('d/replicas')).replicas[0].t === 1)
  leaver.disconnect()
  await (await server.openAs(tokenOf('lee', 'editor'))).set(['a'], 2)
  const listed = async () =>
    (await server.get('d/replicas')).replicas.map(({ user, connected, t }) => [user, connected, t].join())
  await until(async () => (await listed()).join(' ') === 'lee,true,2 kim,false,1')
  assert.equal((await server.get('')).documents[0].connected, 1)
  assert.equal((await server.get('d/replicas?limit=1')).count, 2)
})

test('a difference lists its first changes, abridged, and counts them all', async (t) => {
  const server = await Server.start(t)
  await server.post('d/updates', `a := {gone := 1, same := 2}; long := "${'é'.repeat(400)}"`)
  await server.request(
    'PATCH',
    'd',
    JSON.stringify({
      a: { gone: null },
      long: 1,
      ...Object.fromEntries(range(300).map((n) => [`z${n}`, n])),
    }),
  )
  const { from, to, changes, changeCount } = await server.get('d/difference?from=1')
  assert.deepEqual([from, to, changes.length, changeCount], [1, 2, 200, 302])
  assert.deepEqual(changes.slice(0, 2), [
    { path: 'a.gone', before: '1', after: 'null' },
    { path: 'long', before: `"${'é'.repeat(299)}…`, after: '1' },
  ])
})

test('a dry run checks invariants, and writes nothing', async (t) => {
  const server = await securedServer(t, '[invariants]\nd = ["n >= 0"]')
  await server.post('d/updates', 'n := 1')
  assert.deepEqual(await server.post('d/explain?dryRun', 'require n > 0; n += 1'), {
    pointUpdates: [{ barql: 'n += 1', target: 'n', combiner: '+=', reads: ['n'] }],
    pointUpdateCount: 1,
    requires: ['n'],
    warnings: [],
    dryRun: {
      t: 1,
      changes: [{ path: 'n', before: '1', after: '2' }],
      changeCount: 1,
      role: null,
      passed: [],
    },
  })
  assert.equal((await server.post('d/explain?dryRun', 'n -= 2')).dryRun.error.code, 'invariant')
  assert.equal((await server.post('d/explain', 'n = 2')).error.column, 3)
  assert.equal((await server.get('d')).t, 1)
})

test('a client tells of each entry, and of what a catch-up cost', async (t) => {
  const server = await Server.start(t)
  const client = server.connect()
  const [doc, entries, catchUps] = [client.open('d'), [], []]
  doc.on('entry', ({ timestamp, tree, isOwn }) => entries.push([timestamp, print(tree), isOwn]))
  doc.on('catchUp', (catchUp) => catchUps.push(catchUp))
  await doc.set(['filler'], 'x'.repeat(100))
  await server.post('d/updates', 'n += 1')
  await until(() => entries.length === 2)
  assert.deepEqual(entries.slice(1), [[2, 'n += 1', false]])
  assert.equal(entries[0][2], true)

  client.disconnect()
  await server.post('d/updates', 'n += 1')
  const before = await server.metric('catch_up_bytes_total{kind="replay"}')
  client.reconnect()
  await until(() => catchUps.length === 2)
  const bytes = (await server.metric('catch_up_bytes_total{kind="replay"}')) - before
  assert.deepEqual(catchUps[1], { kind: 'replay', timestamp: 3, entries: 1, bytes })
})
