// PostgreSQL as people rent it: with standbys, limits, poolers, and defaults of its own.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { cable } from '../support/cable.ts'
import { cluster, Postgres, ready, tool } from '../support/cluster.ts'
import { pooler } from '../support/pooler.ts'
import { defer, freePort, laasie, range, Server, until } from '../support/server.ts'

const on = async (t, url, env = {}) => {
  const node = await Server.start(t, { LAASIE_DATABASE_URL: url, ...env })
  await ready(node)
  return node
}
const readiness = async (node) => (await fetch(`${node.url}/readyz`)).status

let documents = 0

/** Writes to this many new documents through each node, all at once. */
async function burst(nodes, count) {
  const writes = nodes.flatMap((node) =>
    range(count).map(() => node.post(`new${documents++}/updates`, 'n += 1')),
  )
  assert.deepEqual(await Promise.all(writes), Array(writes.length).fill({ t: 1 }))
}

test('after a switchover no connection stays on the standby, and /readyz tells the truth', async (t) => {
  const old = await new Postgres(t).listen()
  const standby = new Postgres(t)
  execFileSync(tool('pg_basebackup'), ['-d', old.url, '-D', `${standby.directory}/cluster`, '-RNc', 'fast'])
  await standby.listen()
  const target = { t, port: old.port }
  const name = await cable(target)
  const node = await on(t, `postgres://postgres@${new URL(name.url).host}/postgres`)
  await node.post('kept/updates', 'n += 1')

  await old.stop()
  standby.sql('SELECT pg_promote()')
  writeFileSync(`${old.directory}/cluster/standby.signal`, '')
  await old.start()
  assert.equal(await readiness(node), 503)
  assert.equal((await node.request('GET', 'other')).status, 503)
  // A tool that only reads is content with a standby.
  assert.match(laasie(['verify', '--database-url', old.url]).stdout, /documents verified: 1/)

  target.port = standby.port
  await ready(node)
  await burst([node], 20)
  assert.deepEqual(await node.post('kept/updates', 'n += 1'), { t: 2 })
  await until(() => old.connections() === 0)
})

test('a primary that turns read-only and keeps its connections is left for the new one', async (t) => {
  const old = await new Postgres(t).listen()
  const target = { t, port: old.port }
  const node = await on(t, `postgres://postgres@${new URL((await cable(target)).url).host}/postgres`)
  await burst([node], 50)
  old.sql('ALTER SYSTEM SET default_transaction_read_only = on')
  old.sql('SELECT pg_reload_conf()')
  await until(async () => (await readiness(node)) === 503)

  const copy = new Postgres(t)
  execFileSync(tool('pg_basebackup'), ['-d', old.url, '-D', `${copy.directory}/cluster`, '-Nc', 'fast'])
  target.port = (await copy.listen(['--default_transaction_read_only=off'])).port
  await ready(node)
  await burst([node], 50)
  await until(() => old.connections() === 0)
})

test('of several hosts, one that is silent and one that is read-only are passed over', async (t) => {
  const primary = await new Postgres(t).listen()
  const readOnly = await new Postgres(t).listen(['--default_transaction_read_only=on'])
  const silent = createServer((socket) => socket.on('error', () => {}).resume())
  await once(silent.listen(0, '127.0.0.1'), 'listening')
  defer(t, () => silent.close())
  const url = (...ports) => `postgres://postgres@${ports.map((port) => `127.0.0.1:${port}`)}/postgres`

  await burst([await on(t, url(silent.address().port, readOnly.port, primary.port))], 20)
  const closed = await freePort()
  await assert.rejects(
    on(t, url(closed, readOnly.port)),
    new RegExp(`${closed}: .*refused.*${readOnly.port}: .*does not allow writes`),
  )
})

test('under a limit on connections every write goes through, and another server can start', async (t) => {
  const postgres = await new Postgres(t).start()
  postgres.sql('CREATE ROLE app LOGIN CONNECTION LIMIT 12')
  postgres.sql('CREATE DATABASE app OWNER app')
  const url = `postgres://app@/app?host=${postgres.directory}`
  const nodes = [await on(t, url), await on(t, url)]
  while (nodes.length < 4) {
    await burst(nodes, 100)
    await until(() => postgres.connections() <= 9)
    nodes.push(await on(t, url))
  }
  await burst(nodes, 50)
  await assert.rejects(on(t, url), /too many connections/)
})

test('`database_connections` is the most that a server opens', async (t) => {
  const postgres = await new Postgres(t).start()
  const node = await on(t, postgres.url, { LAASIE_DATABASE_CONNECTIONS: '4' })
  await burst([node], 300)
  assert.equal(postgres.connections(), 4)
  await until(() => postgres.connections() === 3)
  await assert.rejects(on(t, postgres.url, { LAASIE_DATABASE_CONNECTIONS: '2' }), /at least 3/)
})

test('a pooler in transaction mode works, and its other clients keep their settings', async (t) => {
  const postgres = await new Postgres(t).listen(['--synchronous_commit=off'])
  const url = await pooler(t, postgres, { mode: 'transaction', size: 2 })
  const nodes = await Promise.all([on(t, url), on(t, url)])
  postgres.sql(`CREATE TABLE seen (setting text);
    CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN INSERT INTO seen VALUES (current_setting('synchronous_commit')); RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER see AFTER INSERT ON laasie_records INITIALLY DEFERRED
      FOR EACH ROW WHEN (new.kind > 0) EXECUTE FUNCTION see()`)
  await burst(nodes, 40)
  assert.equal(postgres.sql('SELECT DISTINCT setting FROM seen'), 'on')
  await nodes[0].restart()
  await burst(nodes, 10)

  const exported = laasie(['export', '--database-url', url]).stdout
  assert.match(exported, /\{"end":100\}/)
  await Promise.all(nodes.map((node) => node.stop()))
  assert.equal(laasie(['import', '--database-url', url, '--replace', '-'], { input: exported }).status, 0)
  const left = `SELECT name FROM pg_settings WHERE source = 'session' AND name <> ALL ('{application_name,client_encoding,transaction_isolation,transaction_read_only}')
    UNION ALL SELECT name FROM pg_prepared_statements`
  assert.equal(postgres.sql(left, url), '')
})

test('a database whose default isolation is serializable works', async (t) => {
  const postgres = await new Postgres(t).start(['--default_transaction_isolation=serializable'])
  const nodes = await Promise.all(range(3).map(() => on(t, postgres.url)))
  await burst(nodes, 60)
  await Promise.all(range(90).map((n) => nodes[n % 3].post('shared/updates', 'n += 1')))
  assert.deepEqual(await nodes[0].get('shared'), { t: 90, state: { n: 90 } })
})

test('default privileges, and later grants, give no other role anything', async (t) => {
  const postgres = await new Postgres(t).start()
  postgres.sql(`CREATE ROLE anon LOGIN;
    ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon, PUBLIC;
    ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO anon`)
  await burst([await on(t, postgres.url)], 1)
  const reachable = `
    SELECT relname FROM pg_class WHERE relname LIKE 'laasie%' AND relkind = 'r'
      AND (has_table_privilege('anon', oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE') OR NOT relrowsecurity)
    UNION ALL SELECT proname FROM pg_proc WHERE proname LIKE 'laasie%' AND has_function_privilege('anon', oid, 'EXECUTE')`
  assert.equal(postgres.sql(reachable), '')

  postgres.sql('GRANT ALL ON ALL TABLES IN SCHEMA public TO anon')
  assert.equal(postgres.sql('SET ROLE anon; SELECT count(*) FROM laasie_nodes, laasie_records'), '0')
  const asAnon = postgres.url.replace('postgres@', 'anon@')
  assert.match(laasie(['export', '--database-url', asAnon]).stderr, /row-level security/)
  await assert.rejects(on(t, asAnon), /belong to postgres; .* GRANT postgres TO anon/)
  postgres.sql('GRANT postgres TO anon')
  await burst([await on(t, asAnon)], 10)
})

test('/readyz gives 503 whenever a write to a new document would fail', async (t) => {
  const { postgres, nodes } = await cluster(t, 1)
  const faults = [
    ['laasie_leases', 'false'],
    ['laasie_records', 'false'],
    // As on a disk with room for a small row and none for a large one.
    ['laasie_records', 'length(record) < 10'],
  ]
  for (const [table, check] of faults) {
    postgres.sql(`ALTER TABLE ${table} ADD CONSTRAINT fault CHECK (${check}) NOT VALID`)
    if (check === 'false') await until(async () => (await readiness(nodes[0])) === 503)
    assert.equal((await nodes[0].request('PUT', `new${documents++}`, '{"n": 1}')).status, 503)
    assert.equal(await readiness(nodes[0]), 503)
    postgres.sql(`ALTER TABLE ${table} DROP CONSTRAINT fault`)
    await burst(nodes, 1)
    await ready(nodes[0])
  }
  assert.equal(postgres.sql('SELECT count(*) FROM laasie_records WHERE kind = 0'), '0')
})
