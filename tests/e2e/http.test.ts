import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { range, Server, until } from '../support/server.ts'

const JSON_TYPE = { 'content-type': 'application/json' }

test('a document is written, patched, replaced and erased', async (t) => {
  const server = await Server.start(t)
  assert.deepEqual(await server.get('d'), { t: 0, state: {} })
  assert.deepEqual(await server.post('d/updates', 'votes.pizza += 1'), { t: 1 })
  assert.deepEqual((await server.request('POST', 'd/updates', '["+=",["votes","soup"],2]', JSON_TYPE)).json, {
    t: 2,
  })
  await server.request('PATCH', 'd', '{"votes": {"pizza": null}, "big": 1e21}')
  assert.equal((await server.request('GET', 'd')).text, '{"t":3,"state":{"big":1e+21,"votes":{"soup":2}}}')
  await server.request('PUT', 'd', '{"a": null, "b": [null]}')
  assert.deepEqual(await server.get('d'), { t: 4, state: { b: [null] } })

  await server.post('d/compact')
  await server.request('PUT', 'd/versions/v')
  assert.equal((await server.request('DELETE', 'd')).status, 204)
  await server.restart()
  assert.deepEqual(await server.get('d'), { t: 0, state: {} })
  assert.deepEqual(
    [(await server.get('d/history')).entries, await server.get('d/versions')],
    [[], { versions: [] }],
  )
  assert.deepEqual(await server.get(''), { documents: [], next: null })
})

test('bad input gets its status, its code and its cause, and changes nothing', async (t) => {
  const server = await Server.start(t)
  await server.request('PUT', 'd', '{"s": "text"}')
  const cases = [
    ['POST', 'd/updates', 'a := 1;\nb = 2', 400, { code: 'syntax', line: 2, column: 3 }, /write `:=`/],
    ['POST', 'd/updates', '', 400, { code: 'syntax' }, /expected a value/],
    ['POST', 'd/updates', 'a := 1; require s == 1', 409, { code: 'precondition' }, /require s == 1/],
    ['POST', 'd/updates', 's += 1', 422, { code: 'type', path: 's' }, /needs a number/],
    ['POST', 'd/updates', 'a.b := 1 / 0', 422, { code: 'arithmetic', path: 'a.b' }, /division by zero/],
    ['POST', 'd/updates', '{"a": 1}', 400, { code: 'invalid' }, /PUT.*PATCH/],
    ['POST', 'd/updates', '[1, 2]', 400, { code: 'syntax' }, /PUT.*PATCH/],
    [
      'POST',
      'd/updates',
      'a := id; b := id;'.repeat(40),
      413,
      { code: 'limit', limit: 'document_size' },
      /limit/,
    ],
    [
      'POST',
      'd/updates',
      `a := "${'x'.repeat(4 << 20)}"`,
      413,
      { code: 'limit', limit: 'update_size' },
      /at most/,
    ],
    ['PUT', 'd', '{"a": 1,}', 400, { code: 'syntax', line: 1, column: 9 }, /broken JSON: trailing comma/],
    ['PUT', 'd', '{"id": 9007199254740993}', 400, { code: 'syntax' }, /send it as a string/],
    ['PUT', 'd', '[1]', 422, { code: 'type' }, /a collection/],
    ['PUT', 'd', Buffer.from('{"a": "\xe9"}', 'latin1'), 400, { code: 'invalid' }, /not UTF-8/],
    ['PATCH', 'd', '5', 422, { code: 'type' }, /must be a JSON object/],
    ['GET', 'x'.repeat(201), undefined, 400, { code: 'invalid' }, /200 bytes/],
    ['GET', '%FF', undefined, 400, { code: 'invalid' }, /UTF-8/],
    ['GET', 'd?at=9', undefined, 400, { code: 'invalid' }, /after the head/],
    ['GET', 'd?at=yesterday', undefined, 400, { code: 'invalid' }, /a date and time/],
    ['GET', 'd/log?since=-1', undefined, 400, { code: 'invalid' }, /whole number/],
    ['POST', 'd/compact?dryrun=true', undefined, 400, { code: 'invalid' }, /dryRun/],
    ['GET', 'd/nothing', undefined, 404, { code: 'not_found' }, /no route/],
    ['POST', 'd', 'a := 1', 405, { code: 'method_not_allowed' }, /does not take POST/],
  ]
  for (const [method, path, body, status, fields, message] of cases) {
    const { status: found, json } = await server.request(method, path, body)
    assert.deepEqual([found, json.error], [status, { ...json.error, ...fields }], `${method} ${path}`)
    assert.match(json.error.message, message)
  }
  assert.deepEqual(await server.get('d'), { t: 1, state: { s: 'text' } })
})

test('an Idempotency-Key gets its first answer again', async (t) => {
  const server = await Server.start(t)
  const post = async (key, body) =>
    (await server.request('POST', 'd/updates', body, { 'idempotency-key': key })).json
  assert.deepEqual(await Promise.all(range(10).map(() => post('once', 'n += 1'))), Array(10).fill({ t: 1 }))
  assert.equal((await post('no', 'require n == 2')).error.code, 'precondition')
  await server.post('d/updates', 'n += 1')
  await server.post('d/compact')
  await server.restart()
  assert.deepEqual(await post('once', 'n += 1'), { t: 1 })
  assert.equal((await post('no', 'require n == 2')).error.code, 'precondition')
  assert.match((await post('once', 'n += 5')).error.message, /a different update/)
  assert.deepEqual(await server.get('d'), { t: 2, state: { n: 2 } })
})

test('the list is paged, and leaves out what was only read', async (t) => {
  const server = await Server.start(t)
  for (const name of ['b', 'a', 'é', 'ab']) await server.post(`${name}/updates`, 'n := 1')
  await server.open('unwritten')
  const first = await server.get('?limit=3')
  assert.deepEqual(
    [first.documents.map(({ name, t }) => [name, t]), first.next],
    [
      [
        ['a', 1],
        ['ab', 1],
        ['b', 1],
      ],
      'b',
    ],
  )
  const second = await server.get('?limit=3&after=b')
  assert.deepEqual([second.documents.map(({ name }) => name), second.next], [['é'], null])
})

test('a compaction says what it did and why, and a dry run does nothing', async (t) => {
  const server = await Server.start(t, { LAASIE_RESOLVE: 'false' })
  const doc = await server.open('d')
  await Promise.all(['a := 1', 'n += 1', 'a := 2', 'n += 2'].map((update) => doc.update(update)))
  doc.close()
  await until(async () => (await server.post('d/compact?dryRun=true')).protected.length === 0)
  await server.post('d/updates', 'a := 3')

  const dry = await server.post('d/compact?dryRun=true')
  assert.deepEqual([dry.dryRun, dry.t, dry.after.entries, dry.holes], [true, 5, 2, [[2, 3]]])
  assert.deepEqual(dry.reasons.at(-1), { rule: 'delete', entries: [3, 5], target: 'a', query: 'delete.rq' })
  assert.equal((await server.post('d/compact')).after.entries, 2)
  const reasons = (await server.get('d/compactions')).compactions.flatMap((report) => report.reasons)
  assert.deepEqual(
    reasons.find(({ rule }) => rule === 'compose'),
    { rule: 'compose', entries: [2, 4], target: 'n', query: 'compose.rq' },
  )

  assert.deepEqual(await server.get('d/log?since=1'), {
    t: 5,
    since: 1,
    entries: [
      { t: 4, barql: 'n += 3' },
      { t: 5, barql: 'a := 3' },
    ],
  })
  const { status, json } = await server.request('GET', 'd/log?since=2')
  assert.deepEqual([status, json.error.code], [410, 'unrecoverable'])
})

test('a dry run leaves a checkpoint unmade', async (t) => {
  const server = await Server.start(t, { LAASIE_HORIZON: '0' })
  await server.request('PUT', 'd', JSON.stringify({ ballast: 'x'.repeat(5000) }))
  await server.post('d/compact')
  // Too small a saving for the background to checkpoint.
  await server.post('d/updates', 'a := 1')
  assert.equal((await server.post('d/compact?dryRun=true')).rewrites.checkpoint, 1)
  assert.equal((await server.get('d/log')).since, 1)
  await server.post('d/compact')
  assert.deepEqual(await server.get('d/log'), { t: 2, since: 2, entries: [] })
  assert.equal((await server.get('d/log?since=1')).error.earliest, 2)
})

test('the history keeps entries as sequenced, and shows any state by timestamp or by time', async (t) => {
  const server = await Server.start(t)
  for (const update of ['n := 10', 'require n > 1; n += 5', 'n *= 2']) {
    await server.post('d/updates', update)
    await sleep(3)
  }
  await server.post('d/compact')
  await server.restart()
  await server.post('d/updates', 'delete n')

  const { entries, next } = await server.get('d/history?from=2&limit=2')
  assert.deepEqual(
    entries.map(({ t, author, barql }) => [t, author, barql]),
    [
      [2, 'http', 'require n > 1; n += 5'],
      [3, 'http', 'n *= 2'],
    ],
  )
  assert.deepEqual([next, (await server.get('d/history?from=4&to=9')).next], [4, null])
  assert.deepEqual(await server.get('d?at=2'), { t: 2, state: { n: 15 } })
  assert.deepEqual(await server.get(`d?at=${entries[1].time}`), { t: 3, state: { n: 30 } })
  assert.deepEqual(await server.get(`d?at=${entries[1].time.replace('Z', '+00:00')}`), {
    t: 3,
    state: { n: 30 },
  })
  assert.deepEqual(await server.get('d?at=2001-01-01T00:00:00Z'), { t: 0, state: {} })
})

test('a named version outlives retention, and is restored as a new update', async (t) => {
  const server = await Server.start(t)
  const doc = await server.open('d')
  await doc.set(['title'], 'draft')
  await doc.set(['title'], 'final')
  const name = (path) => server.request('PUT', `d/versions/${path}`)
  assert.deepEqual(
    [(await name('first%20draft?at=1')).status, (await name('first%20draft?at=1')).status],
    [201, 200],
  )
  assert.equal((await name('first%20draft')).json.error.code, 'conflict')

  // Nobody opens the document: the server finds what has expired by itself.
  doc.close()
  server.env = { LAASIE_RETENTION: '0', LAASIE_LOG: 'laasie=debug' }
  await server.restart()
  await until(() => server.log.includes('compacted'))
  const { status, json } = await server.request('GET', 'd?at=1')
  assert.deepEqual([status, json.error.code, json.error.earliest], [410, 'expired', 2])
  assert.deepEqual(
    (await server.get('d/versions')).versions.map(({ name, t }) => [name, t]),
    [['first draft', 1]],
  )
  assert.deepEqual((await server.get('d/versions/first%20draft')).state, { title: 'draft' })

  const watcher = await server.open('d')
  assert.deepEqual(await server.post('d/versions/first%20draft/restore'), { t: 3 })
  await until(() => watcher.state.title === 'draft')
  assert.equal((await server.request('DELETE', 'd/versions/first%20draft')).status, 204)
  assert.equal((await server.request('POST', 'd/versions/first%20draft/restore')).status, 404)
})
