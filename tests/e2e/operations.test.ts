// Limits, failures, stopping, and moving data.

import assert from 'node:assert/strict'
import { execFile, execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { rawSocket } from '../support/frames.ts'
import { binary, laasie, range, scratch, Server, until } from '../support/server.ts'
import { ADMIN, securedServer, tokenOf } from '../support/tokens.ts'

test('limits on sockets are refused by name', async (t) => {
  const server = await Server.start(t, { LAASIE_CONNECTIONS: '2', LAASIE_CHANNELS_PER_CONNECTION: '3' })
  const client = server.connect()
  const opened = await Promise.allSettled(range(4).map((n) => client.open(`d${n}`).ready))
  assert.deepEqual(
    opened.map(({ reason }) => reason?.limit),
    [undefined, undefined, undefined, 'channels_per_connection'],
  )
  const raw = await rawSocket(server)
  assert.equal((await rawSocket(server)).welcome.error.limit, 'connections')
  assert.equal(
    (await raw.ask({ type: 'updates', channel: 1, seq: 1, updates: Array(5000).fill(1) })).error.limit,
    'updates_per_frame',
  )
  assert.equal(
    (await raw.ask({ type: 'view', channel: 1, doc: 'd', view: ' '.repeat(20_000) })).error.limit,
    'view_size',
  )
})

test('a burst over the rate is slowed and not refused, and holds up nobody else', async (t) => {
  const server = await Server.start(t, { LAASIE_UPDATES_PER_SECOND: '500' })
  const [hasty, other] = [await server.open('d'), await server.open('d')]
  const burst = Promise.all(range(2500).map(() => hasty.increment(['n'])))
  await until(async () => (await server.metric('connections')) === 2)
  assert.equal(await other.set(['a'], 1), 1)
  assert.equal((await burst).at(-1), 2501)
})

test('heavy documents do not stall a light one', async (t) => {
  const server = await Server.start(t, { TOKIO_WORKER_THREADS: '1' })
  const light = await server.open('light')
  let isDone = false
  const heavy = `a := [1, 1]; ${'a ++= a;'.repeat(18)} ${'b := map a using id + 1;'.repeat(20)}`
  const refusals = Promise.all(range(2).map((n) => server.post(`heavy${n}/updates`, heavy))).finally(
    () => (isDone = true),
  )
  while (!isDone) await light.increment(['n'])
  assert.deepEqual(
    (await refusals).map(({ error }) => error.limit),
    ['evaluation_steps', 'evaluation_steps'],
  )
  assert.ok(light.state.n > 10, `only ${light.state.n} rounds went by`)
})

test('bodies are read as people send them', async (t) => {
  const server = await Server.start(t)
  const forms = [
    (text) => `\ufeff${text}\r\n`,
    (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le'),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  ]
  for (const [index, form] of forms.entries()) {
    const headers = {
      'content-type': ['application/json', 'text/plain', 'application/x-www-form-urlencoded'][index],
    }
    await server.request('PUT', 'd', form('{\r\n"größe": 1}'), headers)
    await server.request('PATCH', 'd', form('{"b": "😀"}'), headers)
    await server.request('POST', 'd/updates', form('# one\r\ngröße += 1'), headers)
    await server.request('POST', 'd/updates', form('["+=", ["größe"], 1]'), headers)
    assert.deepEqual((await server.get('d')).state, { größe: 3, b: '😀' })
    assert.equal(
      (await server.request('POST', 'd/sparql', form('ASK { [] la:path "größe" }'), headers)).json.boolean,
      true,
    )
  }
})

test('SIGTERM confirms what has been read, closes sockets, and exits cleanly', async (t) => {
  const server = await Server.start(t, { LAASIE_LOG_FORMAT: 'json', LAASIE_LOG: 'laasie=debug' })
  await server
    .post(`${encodeURIComponent('a"\nb')}/updates`, 'a := 1')
    .then(() => server.post('a%22%0Ab/compact'))
  const raw = await rawSocket(server)
  await raw.ask({ type: 'open', channel: 1, doc: 'd', replica: 'r' })
  range(2000).forEach((n) => raw.send({ type: 'updates', channel: 1, seq: n + 1, updates: ['n += 1'] }))
  await until(() => raw.frames.length > 0)
  assert.equal(await server.stop('SIGTERM'), 0)
  await until(() => raw.socket.readyState === raw.socket.CLOSED)
  const logged = server.log
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  assert.deepEqual([logged[1].document, logged.at(-1).message], [JSON.stringify('a"\nb'), 'draining'])
  await server.start()
  assert.equal((await server.get('d')).t, raw.frames.at(-1).t)
})

test('metrics count commits, fan-out, backlog and catch-ups', async (t) => {
  const server = await Server.start(t)
  const [doc] = [await server.open('d'), await server.open('d')]
  await doc.set(['a'], 1)
  await server.open('d')
  await server.post('d/compact')
  const names = [
    'entries_total',
    'fan_out_sum',
    'compaction_backlog',
    'catch_ups_total{kind="replay"}',
    'catch_ups_total{kind="snapshot"}',
    'connections',
  ]
  assert.deepEqual(await Promise.all(names.map((name) => server.metric(name))), [1, 2, 0, 2, 1, 3])
  assert.ok((await server.metric('commit_seconds_count')) > 0)
})

test(
  'when writes fail it confirms nothing and says why, and it is whole once they work',
  { skip: process.platform !== 'linux' },
  async (t) => {
    // A limit on the size of files stands in for a full disk, and needs no privileges.
    const server = await Server.start(t, {}, ['bash', '-c', 'trap "" XFSZ; exec "$@"', 'bash'])
    const limit = (bytes) =>
      execFileSync('prlimit', ['--pid', String(server.process.pid), `--fsize=${bytes}:`])
    const [doc, errors] = [await server.open('d'), []]
    doc.on('error', ({ code }) => errors.push(code))
    limit(2 << 20)
    let [written, last] = [0]
    while (errors.length === 0) {
      last = doc.set(['blobs', written++], randomBytes(20_000).toString('hex'))
      await until(() => doc.pending === 0 || errors.length > 0)
    }
    const ready = await fetch(`${server.url}/readyz`)
    assert.deepEqual([errors[0], ready.status, doc.pending], ['unavailable', 503, 1])
    assert.match(await ready.text(), /storage has failed: .*too large/)
    assert.match(server.log, /nothing more will be confirmed.*too large/)
    assert.equal((await server.request('POST', 'other/updates', 'a := 1')).status, 503)

    limit('unlimited')
    assert.equal(await last, written)
    assert.deepEqual((await server.get('d')).state, doc.state)
    await server.stop()
    assert.equal(laasie(['verify', '--data', server.data]).status, 0)
  },
)

test('export from a running server and import move everything', async (t) => {
  const [server, directory] = [await securedServer(t), scratch(t)]
  const client = server.connect(server.url, { token: tokenOf('kim', 'editor') })
  const [doc, busy] = [client.open('d'), await server.openAs(ADMIN, 'büsy/1')]
  await doc.text(['body']).splice(0, 0, 'hello')
  await server.request('PUT', 'd/versions/v')
  await doc.increment(['n'], 5)
  await server.post('d/revoke', '{"timestamps": [2]}')
  await server.post('d/compact')
  await doc.increment(['n'])
  client.disconnect()
  const offline = doc.text(['body']).splice(5, 0, '!')

  // Or else a compaction in the background could come between the two readings of its log.
  await server.post('d/compact')

  let isExported = false
  const exporting = promisify(execFile)(binary, ['export', '--url', server.url, `${directory}/all`], {
    env: { LAASIE_TOKEN: ADMIN },
  })
  await busy.increment(['n'])
  void exporting.finally(() => (isExported = true))
  while (!isExported) await busy.increment(['n'])
  assert.match((await exporting).stderr, /exporting \d: "d"/)
  const everything = () =>
    Promise.all(['d', 'd/history', 'd/log', 'd/versions/v', 'd?at=2'].map((path) => server.get(path)))
  const before = await everything()
  await server.stop()

  const text = readFileSync(`${directory}/all`, 'utf8')
  const imported = (content, ...flags) => (
    writeFileSync(`${directory}/in`, content),
    laasie(['import', '--data', `${directory}/new`, ...flags, `${directory}/in`])
  )
  assert.equal(imported(Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')).status, 0)
  assert.match(imported(text).stderr, /exists already; --replace/)
  assert.match(imported(text.replace(/^\{"end".*\n/m, ''), '--replace').stderr, /cut short/)
  assert.match(imported(text.replace(/^\{"table":"History".*\n/gm, ''), '--replace').stderr, /is damaged/)
  assert.match(imported('{"a": 1}').stderr, /not an export/)
  const lines = (text) => text.split('\n').sort()
  assert.deepEqual(
    lines(laasie(['export', '--data', `${directory}/new`], { maxBuffer: 1 << 30 }).stdout),
    lines(text),
  )

  server.data = `${directory}/new`
  await server.start()
  assert.deepEqual(await everything(), before)
  client.reconnect()
  assert.deepEqual([await offline, doc.state], [5, { body: 'hello!', n: 1 }])
})

test('writers wait while the compactor is far behind, and nothing is lost', async (t) => {
  const server = await Server.start(t)
  const raw = await rawSocket(server)
  await raw.ask({ type: 'open', channel: 1, doc: 'd', replica: 'r' })
  // Each of these is cheap to sequence, and many point updates to compact.
  const [frames, update] = [50, [';', ...range(3).map((n) => ['+=', [`n${n}`], 1])]]
  for (const n of range(frames))
    raw.send({ type: 'updates', channel: 1, seq: 1 + 4000 * n, updates: Array(4000).fill(update) })
  let most = 0
  while (raw.frames.at(-1)?.t !== 4000 * frames) {
    most = Math.max(most, await server.metric('compaction_backlog'))
    await sleep(20)
  }
  t.diagnostic(`a backlog of ${most}`)
  assert.ok(most < 65_536 + 10 * 4000, `${most}`)
  assert.equal((await server.get('d')).state.n2, 4000 * frames)
})
