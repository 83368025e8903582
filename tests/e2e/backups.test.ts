// Scheduled backups.

import assert from 'node:assert/strict'
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { cluster } from '../support/cluster.ts'
import { laasie, range, scratch, Server, until } from '../support/server.ts'

const backups = (folder) => readdirSync(folder).filter((name) => /^laasie-\d{8}T\d{6}Z\.jsonl$/.test(name))
const made = (server) => server.log.split('made a backup').length - 1

test('backups are made under load, the latest are kept, and each restores', async (t) => {
  const folder = join(scratch(t), 'new/backups')
  const server = await Server.start(t, {
    LAASIE_BACKUP_DIR: folder,
    LAASIE_BACKUP_EVERY: '1s',
    LAASIE_BACKUP_KEEP: '2',
  })
  writeFileSync(join(folder, 'notes.txt'), 'not a backup')
  const docs = await Promise.all(range(3).map((n) => server.open(`d${n}`)))
  while (made(server) < 4) await Promise.all(docs.map((doc) => doc.update('a += 1; b -= 1')))
  assert.ok((await server.metric('backup_age_seconds')) < 60)
  assert.equal(await server.metric('backup_failures_total'), 0)
  await server.stop()
  assert.equal(readFileSync(join(folder, 'notes.txt'), 'utf8'), 'not a backup')

  const counts = []
  for (const name of backups(folder).slice(-2)) {
    const restored = new Server(t)
    assert.equal(laasie(['import', '--data', restored.data, join(folder, name)]).status, 0)
    const { t: head, state } = await (await restored.start()).get('d2')
    assert.deepEqual(state, { a: head, b: -head })
    counts.push(head)
  }
  assert.ok(0 < counts[0] && counts[0] < counts[1], `${counts}`)
  // The server may have stopped between making one and removing another.
  assert.ok(backups(folder).length <= 3)
})

test('a restart neither repeats a backup nor puts one off, and a backup keeps nothing loaded', async (t) => {
  const folder = scratch(t)
  const server = await Server.start(t)
  for (const n of range(20)) await server.post(`d${n}/updates`, 'n += 1')
  for (const n of range(20)) await server.post(`d${n}/compact`)
  const [old, future] = ['laasie-20200101T000000Z.jsonl', 'laasie-29990101T000000Z.jsonl']
  for (const name of [old, future, '.draft']) writeFileSync(join(folder, name), '')

  server.env = { LAASIE_BACKUP_DIR: folder, LAASIE_BACKUP_KEEP: '1', LAASIE_UNLOAD_AFTER: '1h' }
  await server.restart()
  await until(() => !backups(folder).includes(old))
  await until(async () => (await server.metric('loaded_documents')) === 0)
  const before = backups(folder)
  assert.match(readFileSync(join(folder, before[0]), 'utf8'), /\{"end":20\}\n$/)
  assert.equal(before[1], future)

  await server.restart()
  await until(async () => (await server.metric('backup_age_seconds')) < 3600)
  assert.deepEqual([backups(folder), made(server)], [before, 1])
})

test('a server with no documents does not replace the backups of one that had some', async (t) => {
  const folder = scratch(t)
  const env = { LAASIE_BACKUP_DIR: folder, LAASIE_BACKUP_EVERY: '1s', LAASIE_BACKUP_KEEP: '1' }
  const right = await Server.start(t, env)
  await right.post('d/updates', 'n += 1')
  await until(() => right.log.includes('documents=1'))
  await right.stop()
  const before = backups(folder)
  const wrong = await Server.start(t, env)
  await until(() => wrong.log.includes('the server has no documents'))
  assert.deepEqual(backups(folder), before)
  await assert.rejects(Server.start(t, { LAASIE_BACKUP_DIR: 's3://bucket' }), /a directory on this machine/)
})

test('a directory that takes no files stops the start, or is reported until it does', async (t) => {
  const folder = join(scratch(t), 'backups')
  writeFileSync(folder, '')
  const server = new Server(t, { LAASIE_BACKUP_DIR: folder, LAASIE_BACKUP_EVERY: '1s' })
  await assert.rejects(server.start(), /error\[setting\]: backup_dir: cannot write in/)

  rmSync(folder)
  await server.start()
  await until(() => made(server) > 0)
  rmSync(folder, { recursive: true, maxRetries: 9 })
  await until(async () => (await server.metric('backup_failures_total')) > 0)
  assert.deepEqual(await server.post('d/updates', 'n += 1'), { t: 1 })
  mkdirSync(folder)
  await until(() => backups(folder).length > 0)
})

test('servers that share a directory make one backup, and one that fails its check replaces none', async (t) => {
  const folder = scratch(t)
  const { postgres, nodes, join: start } = await cluster(t, 1)
  await nodes[0].post('d/updates', 'n := 1')
  await nodes[0].stop()
  const sharing = await Promise.all(range(3).map(() => start({ LAASIE_BACKUP_DIR: folder })))
  await until(() => backups(folder).length > 0)
  await Promise.all(sharing.map((node) => node.stop()))
  assert.equal(backups(folder).length, 1)
  assert.deepEqual(sharing.map(made).sort(), [0, 0, 1])

  const other = scratch(t)
  const good = 'laasie-20200101T000000Z.jsonl'
  cpSync(join(folder, backups(folder)[0]), join(other, good))
  postgres.sql(
    `UPDATE laasie_records SET record = replace(encode(record, 'escape'), '"t":1', '"t":2')::bytea WHERE kind = 1`,
  )
  const node = await start({ LAASIE_BACKUP_DIR: other, LAASIE_BACKUP_KEEP: '1' })
  await until(() => /cannot make a backup.*"d" is damaged/.test(node.log))
  assert.deepEqual(readdirSync(other), ['.lock', good])
  assert.ok((await node.metric('backup_age_seconds')) > 365 * 86_400)
})
