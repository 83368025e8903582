// What a released server stored must open whole. Each archive in tests/released has a data directory as a
// SIGKILL left it, or the dump of a database; the export of that; and what its server answered to some requests.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { Postgres } from '../support/cluster.ts'
import { laasie, root, scratch, Server } from '../support/server.ts'

const keepEverything = { LAASIE_RETENTION: 'forever', LAASIE_HORIZON: 'forever' }

function unpack(t, archive) {
  const folder = scratch(t)
  execFileSync('tar', ['-xzf', `${root}/tests/released/${archive}.tar.gz`, '-C', folder])
  return { folder, read: (name) => readFileSync(`${folder}/${name}`, 'utf8') }
}

async function carriesOn(server, answers) {
  await server.start()
  for (const [path, answer] of Object.entries(answers)) assert.deepEqual(await server.get(path), answer)
  await server.post('board/updates', 'tail += 1')
  await server.restart()
  assert.deepEqual((await server.get('board')).state, { ...answers.board.state, tail: 3 })
  await server.stop()
}

for (const archive of ['format-1', 'format-2']) {
  test(`${archive} opens, as a directory and as an export`, async (t) => {
    const { folder, read } = unpack(t, archive)
    const format = read('data/format')
    assert.equal(laasie(['export', '--data', `${folder}/data`]).stdout, read('export.jsonl'))
    assert.equal(read('data/format'), format)
    assert.equal(laasie(['import', '--data', `${folder}/imported`, `${folder}/export.jsonl`]).status, 0)

    for (const data of ['data', 'imported']) {
      const server = Object.assign(new Server(t, keepEverything), { data: `${folder}/${data}` })
      await carriesOn(server, JSON.parse(read('answers.json')))
      assert.equal(laasie(['verify', '--data', server.data]).status, 0)
      assert.equal(read(`${data}/format`), '3\n')
    }
  })
}

test('postgres-1 opens, and what its default privileges gave away is taken back', async (t) => {
  const { read } = unpack(t, 'postgres-1')
  const postgres = await new Postgres(t).start()
  postgres.sql(`CREATE ROLE anon;
    ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon; ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO anon`)
  postgres.sql(read('database.sql'))
  const keys = () => postgres.sql('SET ROLE anon; SELECT key FROM laasie_nodes')
  assert.equal(laasie(['export', '--database-url', postgres.url]).stdout, read('export.jsonl'))
  assert.match(keys(), /^[0-9a-f]{32}$/)

  const server = new Server(t, { ...keepEverything, LAASIE_DATABASE_URL: postgres.url })
  // The dump has the term of the server that was killed.
  postgres.sql("UPDATE laasie_nodes SET expires = now() - interval '1 day'")
  await carriesOn(server, JSON.parse(read('answers.json')))
  assert.equal(laasie(['verify', '--database-url', postgres.url]).status, 0)
  assert.throws(keys, /permission denied/)
  assert.equal(postgres.sql('SELECT max(version) FROM laasie_format'), '1')
})
