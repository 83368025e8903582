import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { get } from 'node:http'
import { test } from 'node:test'
import { idleAutomaton } from '../support/automata.ts'
import { rawSocket } from '../support/frames.ts'
import { receiver } from '../support/receiver.ts'
import { laasie, root, Server, until } from '../support/server.ts'
import { ADMIN, bearer, jwt, outcome, SECRET, securedServer, tokenOf } from '../support/tokens.ts'

/** Each token, and how far it gets: 0 nowhere, 1 known, 2 reads, 3 writes, 4 admin. */
const TOKENS = {
  none: [undefined, 0],
  expired: [tokenOf('kim', 'editor', { exp: Math.floor(Date.now() / 1000) - 2 }), 0],
  'wrongly signed': [jwt({ sub: 'kim', laasie: { admin: true } }, { key: `${SECRET}!` }), 0],
  unsigned: [jwt({ sub: 'kim', laasie: { admin: true } }, { alg: 'none' }).replace(/[^.]*$/, ''), 0],
  "another document's": [jwt({ sub: 'kim', laasie: { roles: { 'd-*': 'editor' } } }), 1],
  "a reader's": [jwt({ sub: 'kim', laasie: { roles: { '*': 'editor', d: 'reader' } } }), 2],
  "an editor's": [tokenOf('kim', 'editor'), 3],
  "an admin's": [ADMIN, 4],
}

const ROUTES = [
  ['GET', '/healthz', 0],
  ['GET', '/readyz', 0],
  ['GET', '/v1/docs/{doc}', 2],
  ['GET', '/v1/docs/{doc}?at=0', 2],
  ['GET', '/v1/docs/{doc}?view=a', 2],
  ['POST', '/v1/docs/{doc}/updates', 3, 'a := 1'],
  ['PUT', '/v1/docs/{doc}', 3, '{}'],
  ['PATCH', '/v1/docs/{doc}', 3, '{"a": 1}'],
  ['GET', '/v1/docs', 4],
  ['GET', '/v1/docs/', 4],
  ['GET', '/v1/docs/{doc}/log', 4],
  ['GET', '/v1/docs/{doc}/history', 4],
  ['PUT', '/v1/docs/{doc}/versions/{name}', 4],
  ['GET', '/v1/docs/{doc}/versions', 4],
  ['GET', '/v1/docs/{doc}/versions/{name}', 4],
  ['POST', '/v1/docs/{doc}/versions/{name}/restore', 4],
  ['DELETE', '/v1/docs/{doc}/versions/{name}', 4],
  ['POST', '/v1/docs/{doc}/compact', 4],
  ['GET', '/v1/docs/{doc}/compactions', 4],
  ['GET', '/v1/docs/{doc}/sparql?query=ASK%7B%7D', 4],
  ['POST', '/v1/docs/{doc}/sparql', 4, 'ASK {}'],
  ['POST', '/v1/docs/{doc}/revoke', 4, '{"author": "kim"}'],
  ['GET', '/v1/docs/{doc}/replicas', 4],
  ['GET', '/v1/docs/{doc}/difference?from=0', 4],
  ['POST', '/v1/docs/{doc}/explain', 4, 'a := 1'],
  ['GET', '/v1/sparql?query=ASK%7B%7D', 4],
  ['POST', '/v1/sparql?docs=*', 4, 'ASK {}'],
  ['GET', '/v1/sparql/vocabulary', 0],
  ['GET', '/v1/docs/{doc}/changes', 4],
  ['POST', '/v1/each', 1, '{"docs": "*", "view": "a"}'],
  ['POST', '/v1/each', 4, '{"docs": "*", "update": "a := 1", "dryRun": true}'],
  ['GET', '/v1/migrations', 4],
  ['GET', '/v1/migrations/{key}', 4],
  ['POST', '/v1/migrations/{key}/cancel', 4],
  ['GET', '/v1/webhooks', 4],
  ['POST', '/v1/webhooks/{name}/rewind?since=0', 4],
  ['GET', '/v1/automata', 4],
  ['GET', '/v1/docs/{doc}/automata', 4],
  ['POST', '/v1/docs/{doc}/automata/try', 4, '{"name": "v"}'],
  ['POST', '/v1/docs/{doc}/automata/{name}/resume', 4],
  ['GET', '/v1/export', 4],
  ['GET', '/metrics', 4],
  ['DELETE', '/v1/docs/{doc}', 4],
]

test('every route, with every kind of token', async (t) => {
  const declared = [
    ...readFileSync(`${root}/server/src/api/routes/mod.rs`, 'utf8').matchAll(/\.route\(\s*"(.*?)"/g),
  ].map(([, route]) => route)
  assert.deepEqual(
    declared.filter((route) => !ROUTES.some(([, tested]) => tested.split('?')[0] === route)),
    // The next test has the first, and cluster.test.ts the second.
    ['/v1/ws', '/v1/link'],
  )

  const server = await securedServer(t, '', {
    LAASIE_LOG: 'trace,sled=off',
    ...(await receiver(t)).env({ name: 'v' }),
    ...idleAutomaton(t, 'v'),
  })
  await server.call('POST', '/v1/each', '{"docs": "none", "update": "a := 1"}', { 'idempotency-key': 'k' })
  for (const [kind, [token, level]] of Object.entries(TOKENS)) {
    for (const [method, route, needed, body] of ROUTES) {
      const url = server.url + route.replace('{doc}', 'd').replace('{name}', 'v').replace('{key}', 'k')
      const { status } = await fetch(url, { method, body, headers: bearer(token) })
      assert.equal(
        status < 300 ? 'ok' : status,
        level >= needed ? 'ok' : level === 0 ? 401 : 403,
        `${method} ${route} with ${kind} token`,
      )
    }
    if (level < 3) assert.equal((await server.get('d')).t, 0)
    if (token) assert.ok(!server.log.includes(token))
  }
})

test('every frame, with every kind of token', async (t) => {
  const server = await securedServer(t)
  const frames = {
    open: [2, { doc: 'd' }],
    view: [2, { doc: 'd', view: 'a', channel: 2 }],
    presence: [2, { state: { x: 1 } }],
    updates: [3, { seq: 1, updates: ['a += 1'] }],
    ack: [2, { t: 0 }],
    close: [2, {}],
  }
  for (const [kind, [token, level]] of Object.entries(TOKENS)) {
    const raw = await rawSocket(server, { token })
    if (level === 0) {
      assert.equal(raw.welcome.error.code, 'unauthorized', kind)
      await until(() => raw.socket.readyState === raw.socket.CLOSED)
      const ungreeted = await rawSocket(server, null)
      for (const [type, [, fields]] of [...Object.entries(frames), ['token', [1, { token: ADMIN }]]]) {
        assert.match(
          (await ungreeted.ask({ type, channel: 1, replica: 'r', ...fields })).error.message,
          /must be `hello`/,
        )
      }
      continue
    }
    for (const [type, [needed, fields]] of Object.entries(frames)) {
      raw.send({ type, channel: 1, replica: kind, ...fields })
      // A view's answer comes after all that the document had to say.
      raw.send({ type: 'view', channel: 9, doc: 'd', view: '1' })
      await until(() => raw.frames.some(({ channel }) => channel === 9))
      raw.send({ type: 'close', channel: 9 })
      const answers = raw.frames.splice(0).filter(({ channel }) => channel !== 9)
      raw.send({ type: 'ping' })
      await until(() => raw.frames.some(({ type }) => type === 'pong'))
      answers.push(...raw.frames.splice(0).filter(({ channel }) => channel !== 9))
      const isRefused = answers.some(({ error, outcomes }) => error ?? outcomes?.[0].error)
      assert.equal(isRefused, level < needed, `${type} with ${kind} token: ${JSON.stringify(answers)}`)
    }
    assert.equal(
      (await raw.ask({ type: 'token', token: TOKENS.expired[0] })).error?.code ??
        (await raw.next()).error.code,
      'unauthorized',
    )
  }
  assert.deepEqual(
    (await server.get('d/history')).entries.map(({ author }) => author),
    ['kim', 'root'],
  )
})

test('a token is renewed in place; expiry cuts the socket and keeps pending updates', async (t) => {
  const server = await securedServer(t)
  let [asked, isRenewing, role] = [0, true, 'editor']
  const stale = tokenOf('kim', 'editor', { exp: 1 })
  const token = () => (asked++, isRenewing ? tokenOf('kim', role, { exp: Date.now() / 1000 + 3 }) : stale)
  const client = server.connect(server.url, { token })
  const [doc, statuses, errors] = [client.open('d'), [], []]
  await doc.ready
  client.subscribe((status) => statuses.push(status))
  client.on('error', ({ message }) => errors.push(message))
  await until(() => asked > 3)
  assert.deepEqual([await doc.set(['a'], 1), statuses], [1, []])

  isRenewing = false
  await until(() => client.status === 'offline')
  const pending = doc.set(['a'], 2)
  isRenewing = true
  assert.deepEqual([await pending, errors[0]], [2, 'the token has expired'])
  role = 'reader'
  await until(() =>
    doc.increment(['n']).then(
      () => false,
      ({ code }) => code === 'forbidden',
    ),
  )

  const idle = await rawSocket(server, { token: tokenOf('lee', 'reader', { exp: Date.now() / 1000 + 2 }) })
  await until(() => idle.socket.readyState === idle.socket.CLOSED)
  assert.deepEqual([idle.frames[0].type, idle.frames.at(-1).error.code], ['expiring', 'unauthorized'])
})

test('laasie token mints what the server takes', async (t) => {
  const server = await securedServer(t)
  const mint = (...args) => laasie(['token', '--user', 'kim', ...args], { env: { LAASIE_SECRET: SECRET } })
  const doc = await server.openAs(mint('--role', 'd*=editor').stdout.trim())
  assert.equal(await doc.set(['a'], 1), 1)
  assert.match(mint('--role', '*=boss').stderr, /there is no role "boss"/)
})

test('no spelling gets round the paths that a role may write', async (t) => {
  const server = await securedServer(t, '[roles.member]\nwrite = ["profiles.$user", "cards.*.votes"]')
  await server.request('PUT', 'd', '{"profiles": {"lee": {"name": "Lee"}}, "cards": {"a": {"title": "A"}}}')
  const doc = await server.openAs(tokenOf('kim.*', 'member'))
  const allowed = [
    'profiles["kim.*"].name := "K"',
    'profiles <<= {"kim.*" := {}}',
    'id << {profiles := profiles << {"kim.*" := 1}}',
    'cards.*.votes += 1',
  ]
  const refused = [
    'profiles.lee.name := "x"',
    'profiles.kim.x := 1',
    'profiles.* := 1',
    'profiles := {"kim.*" := 1}',
    'profiles <<= {lee := 1}',
    'profiles <<= cards',
    'profiles := map profiles using {}',
    'profiles := filter profiles using false',
    'id << {admin := true}',
    'if false then admin := true',
    'cards.a.votes += 1; delete cards.a.title',
    'delete profiles',
    '{}',
    'cards.a := {votes := 1}',
  ]
  for (const update of allowed) assert.equal(await outcome(doc.update(update)), 'ok', update)
  for (const update of refused) assert.equal(await outcome(doc.update(update)), 'forbidden', update)
  assert.deepEqual((await server.get('d')).state, {
    profiles: { 'kim.*': 1, lee: { name: 'Lee' } },
    cards: { a: { title: 'A', votes: 1 } },
  })
})

test('an invariant is checked when an update touches what it reads, and only then', async (t) => {
  const server = await securedServer(t)
  await server.request('PUT', 'bank-old', '{"accounts": {"a": -5}}')
  server.env.LAASIE_INVARIANTS = '{ "bank-*" = ["all(map accounts using id >= 0)"] }'
  await server.restart()
  const code = async (name, update) => (await server.post(`${name}/updates`, update)).error?.code ?? 'ok'
  assert.equal(await code('bank-1', 'accounts.a += 10'), 'ok')
  for (const update of [
    'accounts.a -= 11',
    'accounts.* *= -1',
    'id := {accounts := {b := -1}}',
    'accounts.b := "x"',
  ]) {
    assert.equal(await code('bank-1', update), 'invariant', update)
  }
  assert.deepEqual(
    [
      await code('shop', 'accounts.a := -1'),
      await code('bank-old', 'note := 1'),
      await code('bank-old', 'accounts.b := 1'),
    ],
    ['ok', 'ok', 'invariant'],
  )
  assert.deepEqual((await server.get('bank-1')).state, { accounts: { a: 10 } })
})

test('Host and Origin: loopback without keys, and otherwise the origins that are set', async (t) => {
  const ask = (server, headers) =>
    new Promise((resolve) =>
      get(`${server.url}/healthz`, { headers }, (response) => resolve(response.resume())),
    )
  const statuses = (server) =>
    Promise.all(
      [
        { origin: 'http://localhost:5173' },
        { host: 'laasie.test', origin: 'https://laasie.test' },
        { origin: 'https://app.test' },
        { origin: 'http://localhost.evil.test' },
        { origin: 'null' },
      ].map(async (headers) => (await ask(server, headers)).statusCode),
    )
  const secured = await securedServer(t, 'origins = ["https://app.test"]')
  assert.deepEqual(await statuses(await Server.start(t)), [200, 403, 403, 403, 403])
  assert.deepEqual(
    await statuses(await Server.start(t, { LAASIE_INSECURE: 'true' })),
    [200, 200, 403, 403, 403],
  )
  assert.deepEqual(await statuses(secured), [200, 200, 200, 403, 403])
  const { status, headers } = await fetch(`${secured.url}/v1/docs/d`, {
    method: 'OPTIONS',
    headers: { origin: 'https://app.test' },
  })
  assert.deepEqual([status, headers.get('access-control-allow-origin')], [204, 'https://app.test'])
  assert.match(headers.get('access-control-allow-headers'), /Authorization/)
})

test('a nested PATCH needs only the paths that it sets', async (t) => {
  const server = await securedServer(t, '[roles.member]\nwrite = ["profiles.$user"]')
  const patch = async (json) =>
    (await server.request('PATCH', 'd', JSON.stringify(json), bearer(tokenOf('kim', 'member')))).status
  assert.equal(await patch({ profiles: { kim: { n: 5 } } }), 200)
  for (const profiles of [{ lee: { n: 5 } }, {}, null]) assert.equal(await patch({ profiles }), 403)
  assert.deepEqual((await server.get('d')).state, { profiles: { kim: { n: 5 } } })
})
