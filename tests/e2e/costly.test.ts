// Nothing that was accepted brings the server down, now or after a restart.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { laasie, range, Server, until } from '../support/server.ts'

const COSTLY = {
  'a long read': [
    JSON.stringify([
      ';',
      [':=', ['a'], ['.', 'b']],
      [':=', ['x'], ['.', 'a', ...Array(20_000).fill('k')]],
      [':=', ['y'], ['[]', ...Array(2000).fill(['.', 'q'])]],
    ]),
  ],
  'deep paths': range(2).map((n) =>
    range(300)
      .map((key) => `k${key}${'.a'.repeat(90)} := ${n}`)
      .join('; '),
  ),
  'self-doubling': [`a := [1]${'; a := [a, a]'.repeat(16)}`, `n := 1${'; n := n + n'.repeat(60)}`],
  'many guards': [
    range(2000)
      .map((n) => `if k${n} == null then k${n + 1} := ${n}`)
      .join('; '),
  ],
}

test('costly entries are compacted, queried, revoked and loaded again', async (t) => {
  const server = await Server.start(t)
  const states = {}
  for (const [name, updates] of Object.entries(COSTLY)) {
    for (const update of ['first := 1', ...updates])
      assert.equal((await server.post(`${name}/updates`, update)).error, undefined, name)
    assert.equal((await server.post(`${name}/compact`)).dropped, null, name)
    assert.equal((await server.get(`${name}/history`)).entries.length, updates.length + 1, name)
    assert.equal((await server.post(`${name}/sparql`, 'ASK { ?s ?p ?o }')).boolean, true, name)
    assert.equal((await server.post(`${name}/revoke`, '{"timestamps": [1]}')).error, undefined, name)
    states[name] = await server.get(name)
    assert.equal(states[name].state.first, undefined, name)
  }
  await server.restart()
  for (const name of Object.keys(COSTLY)) assert.deepEqual(await server.get(name), states[name], name)
  assert.equal(await server.stop(), 0)
  assert.equal(laasie(['verify', '--data', server.data]).status, 0)
})

/** Stops the server during a job for a fresh document, and starts it again. Gives the document's name. */
async function stopDuringAJob(server, signal) {
  const name = `d${documents++}`
  await server.post(`${name}/updates`, `a := [1]${'; a ++= a'.repeat(16)}`)
  await server.post(`${name}/updates`, 'n += sum(map a using id + 1); '.repeat(20))
  await server.post(`${name}/updates`, 'm += 1')
  const commits = await server.metric('commit_seconds_count')
  server.post(`${name}/compact`).catch(() => {})
  // The next commit notes that the job is running.
  await until(async () => (await server.metric('commit_seconds_count')) > commits)
  await server.restart(signal)
  assert.equal((await server.get(`${name}?view=n`)).value, 20 * 2 ** 17)
  await until(async () => (await server.metric('compaction_backlog')) === 0)
  return name
}
let documents = 0

test('after a crash during a job, the next run leaves that job out and says so', async (t) => {
  const server = await Server.start(t)
  let name
  // A job may get through before the signal does.
  await until(async () => {
    name = await stopDuringAJob(server, 'SIGKILL')
    return (await server.metric('left_out_jobs_total')) > 0
  })
  assert.match(server.log, new RegExp(`a compaction was left out.*${name}.*may have brought its server down`))
  assert.match((await server.get(`${name}/compactions`)).compactions[0].leftOut, /never ended/)
  assert.equal((await server.get(`${name}/log`)).entries.length, 3)

  // It is tried again when an admin asks.
  const report = await server.post(`${name}/compact`)
  assert.deepEqual([report.leftOut, report.rewrites.resolve > 0], [null, true])
  assert.equal(await server.stop(), 0)
  assert.equal(laasie(['verify', '--data', server.data]).status, 0)
})

test('an orderly stop during a job is not taken for a crash', async (t) => {
  const server = await Server.start(t)
  await stopDuringAJob(server, 'SIGTERM')
  assert.equal(await server.metric('left_out_jobs_total'), 0)
})
