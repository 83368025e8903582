// A user who has spent a budget waits, or is told to try again. Nobody loses an edit, and nobody else waits.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import WebSocket from 'ws'
import { connect as connectReleased } from '../released/client-bd47f8a.js'
import { cluster } from '../support/cluster.ts'
import { rawSocket } from '../support/frames.ts'
import { defer, laasie, range, until } from '../support/server.ts'
import { ADMIN, bearer, SECRET, securedServer, tokenOf } from '../support/tokens.ts'

const [EVE, KIM] = ['eve', 'kim'].map((user) => tokenOf(user, 'editor'))

/** An array of 2^doublings different members. */
const grow = (doublings) => `a := [1]${'; a ++= a'.repeat(doublings)}; a := map a using [id]`
const wideView = (n) => `[${n}]${'; id ++ id'.repeat(13)}; map id using [id]`
const postAs = (server, token, name, update) =>
  server.request('POST', `${name}/updates`, update, bearer(token))

/** Opens wide views until one is refused. Gives the refusal, and how many there are. */
async function openViews(raw) {
  for (const channel of range(200)) {
    const answer = await raw.ask({ type: 'view', channel, doc: 'd', view: wideView(channel) })
    if (answer.type === 'closed') return { error: answer.error, count: channel }
    assert.equal(answer.error, undefined)
  }
  assert.fail('no view was refused')
}

test("views count against their user over all sockets, and against nobody else's", async (t) => {
  const server = await securedServer(t, 'user_memory = "64MiB"')
  const first = await rawSocket(server, { token: EVE })
  const { error, count } = await openViews(first)
  assert.equal(error.code, 'unavailable')
  assert.match(error.message, /user_memory/)
  assert.ok(count > 1)
  assert.ok((await server.metric('overloads_total')) > 0)

  const second = await rawSocket(server, { token: EVE })
  const another = { type: 'view', channel: 1, doc: 'd', view: wideView(1000) }
  assert.equal((await second.ask(another)).error.code, 'unavailable')
  assert.equal((await openViews(await rawSocket(server, { token: KIM }))).count, count)

  // The real client says so, tries again by itself, and gets in once there is room.
  const client = server.connect(server.url, { token: EVE })
  const view = client.view('d', wideView(2000))
  assert.equal((await new Promise((resolve) => client.on('error', resolve))).code, 'unavailable')
  assert.equal(server.log.match(/held back.*eve.*user_memory/g).length, 1)
  first.socket.terminate()
  await view.ready
  assert.equal(view.value.length, 2 ** 13)
})

test('a view that could never fit says so, and recovers when it can', async (t) => {
  const server = await securedServer(t, 'user_memory = "16MiB"')
  await postAs(server, KIM, 'd', grow(14))
  const view = server.connect(server.url, { token: EVE }).view('d', 'map a using [[[id]]]')
  await view.ready
  assert.deepEqual([view.error.code, view.error.limit], ['limit', 'view_memory'])
  await postAs(server, KIM, 'd', 'a := [1]')
  await until(() => view.value?.length === 1)
})

test('a document has a limit in memory; one that is over it opens, and can be made smaller', async (t) => {
  const server = await securedServer(t)
  assert.equal((await postAs(server, EVE, 'd', grow(16))).status, 200)
  server.env.LAASIE_USER_MEMORY = '4MiB'
  await server.restart('SIGTERM')

  const { error } = (await postAs(server, EVE, 'other', grow(16))).json
  assert.deepEqual([error.code, error.limit], ['limit', 'document_memory'])
  const doc = await server.openAs(EVE)
  assert.equal(doc.state.a.length, 2 ** 16)
  await assert.rejects(doc.update('b := map a using [id]'), { code: 'limit', limit: 'document_memory' })
  assert.equal(await doc.update('a := 1'), 2)
})

test('under `memory`, idle documents are unloaded early and open ones stay', async (t) => {
  const server = await securedServer(t, 'memory = "32MiB"\nunload_after = "1h"')
  const open = await server.openAs(KIM, 'open')
  await open.set(['n'], 1)
  let most = 0
  for (const batch of range(30)) {
    const names = range(10).map((n) => `d${batch * 10 + n}`)
    const answers = await Promise.all(names.map((name) => server.post(`${name}/updates`, grow(10))))
    assert.deepEqual(answers, Array(10).fill({ t: 1 }))
    most = Math.max(most, await server.metric('memory_bytes'))
  }
  assert.ok(most > 8 << 20 && most <= 32 << 20, `${most} bytes`)
  await until(async () => (await server.metric('loaded_documents')) < 150)
  assert.ok((await server.metric('early_unloads_total')) > 150)

  assert.equal(await open.increment(['n']), 2)
  for (const n of [0, 150, 299]) assert.equal((await server.get(`d${n}?view=count(a)`)).value, 1024)
})

test('many users who each keep to their own budget do not take the server past its', async (t) => {
  const server = await securedServer(t, 'memory = "32MiB"')
  const small = await server.openAs(KIM, 'small')
  const errors = []
  small.on('error', (error) => errors.push(error))
  const docs = await Promise.all(range(24).map((n) => server.openAs(tokenOf(`u${n}`, 'editor'), `d${n}`)))
  const unconfirmed = new Set(docs)
  for (const doc of docs) {
    void (async () => {
      for (const key of range(40)) await doc.set([key], 'x'.repeat(50_000))
      unconfirmed.delete(doc)
    })()
  }
  let most = 0
  const measure = async () => (most = Math.max(most, await server.metric('memory_bytes')))
  await until(async () => (await measure(), (await server.metric('overloads_total')) > 24))
  assert.equal(await small.increment(['n']), 1)

  // The rest get their turn as others leave.
  await until(async () => {
    for (const doc of docs) if (!unconfirmed.has(doc)) doc.close()
    return (await measure(), unconfirmed.size === 0)
  })
  // An update that has arrived still runs.
  t.diagnostic(`${most >> 20} MiB`)
  assert.ok(most < 40 << 20, `${most} bytes`)
  assert.deepEqual(errors, [])
})

test('the released client loses no edit while its user is over budget', async (t) => {
  const server = await securedServer(t, 'user_memory = "8MiB"')
  await postAs(server, KIM, 'd', grow(14))
  const hog = await rawSocket(server, { token: EVE })
  let channel = 0
  await until(async () => {
    await postAs(server, KIM, `e${++channel}`, grow(14))
    return (await hog.ask({ type: 'open', channel, doc: `e${channel}`, replica: 'r' })).type === 'closed'
  })

  const client = connectReleased(server.url, { WebSocket, token: EVE })
  defer(t, () => client.close())
  const overloads = await server.metric('overloads_total')
  const doc = client.open('d')
  const writes = range(20).map(() => doc.increment(['n']))
  await until(async () => (await server.metric('overloads_total')) > overloads + 1)
  hog.socket.terminate()
  assert.deepEqual(
    await Promise.all(writes),
    range(20).map((n) => n + 2),
  )
})

const SLOW = 'n := sum(map a using count([id, id])); '.repeat(4)

/** Eve sends slow updates, and Kim's later ones to the same document are confirmed before Eve's are through. */
async function slowUpdatesWait(server, other = server) {
  await postAs(server, KIM, 'd', grow(15))
  const eve = await rawSocket(other, { token: EVE })
  await eve.ask({ type: 'open', channel: 1, doc: 'd', replica: 'eve' })
  const updates = range(20).map((n) => `${SLOW}order ++= "${n},"`)
  eve.send({ type: 'updates', channel: 1, seq: 1, updates })
  const confirmed = () => eve.frames.flatMap(({ outcomes }) => outcomes ?? [])
  await until(() => confirmed().length > 0)
  const { t } = (await postAs(server, KIM, 'd', 'kim := 1')).json

  await until(() => confirmed().reduce((sum, { count }) => sum + count, 0) === updates.length)
  assert.ok(confirmed().every(({ error }) => !error))
  assert.ok(t < updates.length + 2, `Kim's update came last, at ${t}`)
  assert.equal((await server.get('d?view=order')).value, range(20).join() + ',')
}

test("slow updates wait for their user's turns, in order, and others' go between them", async (t) => {
  await slowUpdatesWait(await securedServer(t))
})

test('the same, and the budget for views, through a server that does not own the document', async (t) => {
  const { nodes, ownerOf } = await cluster(t, 2, { LAASIE_SECRET: SECRET, LAASIE_USER_MEMORY: '64MiB' })
  for (const node of nodes) node.authorization = bearer(ADMIN)
  await nodes[0].open('d', nodes[0].url, { token: ADMIN })
  const owner = ownerOf('d')
  const other = nodes.find((node) => node !== owner)
  await slowUpdatesWait(owner, other)
  const { error } = await openViews(await rawSocket(other, { token: tokenOf('lee', 'reader') }))
  assert.equal(error.code, 'unavailable')
})

test('a reader whose time is spent falls behind, and the writers do not', async (t) => {
  const server = await securedServer(t, 'user_cpu = 0.01\n[roles.staff]\nhide = ["secret"]')
  await server.post('d/updates', 'a := [1]')
  const eve = await rawSocket(server, { token: tokenOf('eve', 'staff') })
  eve.send({ type: 'open', channel: 0, doc: 'd', replica: 'eve' })
  for (const channel of range(20))
    eve.send({ type: 'view', channel: channel + 1, doc: 'd', view: `${SLOW}n + x + ${channel}` })
  await until(() => eve.frames.some(({ type }) => type === 'value'))

  // Only now do her views become slow. Otherwise her first value could wait a minute for her catch-up to be paid off.
  await server.post('d/updates', grow(15))
  for (const n of range(20)) assert.equal((await server.post('d/updates', 'x += 1; secret := x')).t, n + 3)
  const current = eve.frames.filter(({ t }) => t === 22)
  assert.ok(current.length < 20)
})

test('one large thing always fits, and a request beside many gets 503 with Retry-After', async (t) => {
  const server = await securedServer(t, 'user_memory = "4MiB"')
  const text = (n) => `${n}`.repeat(2_500_000)
  const put = (token) => server.request('PUT', 'd', JSON.stringify({ text: text(1) }), bearer(token))
  assert.equal((await put(EVE)).status, 200)
  assert.equal((await server.request('GET', 'd', undefined, bearer(EVE))).json.state.text, text(1))
  const doc = await server.openAs(EVE)
  assert.equal(await doc.set(['text'], text(2)), 2)

  await until(async () => {
    const answers = await Promise.all(range(4).map(() => put(EVE)))
    const refused = answers.find(({ status }) => status !== 200)
    if (!refused) return false
    assert.deepEqual([refused.status, refused.headers.get('retry-after')], [503, '1'])
    return refused.json.error.code === 'unavailable'
  })
  for (const { status } of await Promise.all(range(4).map(() => put(ADMIN)))) assert.equal(status, 200)
})

test('a frame of several large updates is taken whole and in order', async (t) => {
  const server = await securedServer(t)
  const raw = await rawSocket(server, { token: EVE })
  await raw.ask({ type: 'open', channel: 1, doc: 'd', replica: 'r' })
  const updates = range(4).map((n) => `s := "${'x'.repeat(3_000_000)}"; order ++= "${n}"`)
  raw.send({ type: 'updates', channel: 1, seq: 1, updates })
  await until(async () => (await server.get('d?view=order')).value === '0123')
})

test('a budget with no unit, or out of range, is refused', () => {
  for (const [name, value, advice] of [
    ['MEMORY', '2048', /LAASIE_MEMORY.*at least "32MiB"/],
    ['USER_MEMORY', 'plenty', /USER_MEMORY.*a size/],
    ['USER_CPU', '0', /USER_CPU.*from 0.01/],
  ]) {
    const { status, stderr } = laasie(['token', '--user', 'kim', '--admin'], {
      env: { [`LAASIE_${name}`]: value },
    })
    assert.equal(status, 1)
    assert.match(stderr, advice)
  }
})
