// Roles that documents give, under the settings of docs/rules.md unless a test has its own.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { serverTime, serverUser } from 'laasie'
import { cable } from '../support/cable.ts'
import { cluster } from '../support/cluster.ts'
import { blocks } from '../support/docs.ts'
import { recording } from '../support/frames.ts'
import { laasie, range, scratch, until } from '../support/server.ts'
import { ADMIN, bearer, jwt, outcome, SECRET, securedServer } from '../support/tokens.ts'

const RECIPE = blocks('docs/rules.md', 'toml').join('\n')
const stock = (sub) => jwt({ sub, email_verified: true })

/** Does something, and waits until that has cost the document's user their role. */
async function expel(doc, action) {
  let error
  doc.on('error', (it) => (error = it))
  await action()
  await until(() => error)
  assert.equal(error.code, 'forbidden')
}

/** Kim has created the board and invited Lee. */
async function board(t) {
  const server = await securedServer(t, RECIPE)
  const kim = await server.openAs(stock('kim'), 'board-1')
  await kim.set(['members', serverUser], 'owner')
  await kim.set(['members', 'lee'], 'editor')
  return { server, kim, lee: await server.openAs(stock('lee'), 'board-1') }
}

test("the manual's recipe says who may create a board", async (t) => {
  const server = await securedServer(t, RECIPE)
  await assert.rejects(server.openAs(jwt({ sub: 'anon' }), 'board-1'), { code: 'forbidden' })
  await assert.rejects(server.openAs(stock('kim'), 'other'), { code: 'forbidden' })
  const kim = await server.openAs(stock('kim'), 'board-1')
  assert.equal(await outcome(kim.set(['title'], 'No members')), 'invariant')
  assert.equal(await outcome(kim.set(['members', 'lee'], 'owner')), 'forbidden')
  assert.equal(await outcome(kim.set(['members', serverUser], 'editor')), 'forbidden')
  assert.equal(await kim.set(['members', serverUser], 'owner'), 1)
  await assert.rejects(server.openAs(stock('lee'), 'board-1'), { code: 'forbidden' })

  for (const name of range(10).map((n) => `board-race${n}`)) {
    const docs = await Promise.all(['kim', 'lee', 'max'].map((user) => server.openAs(stock(user), name)))
    const outcomes = await Promise.all(docs.map((doc) => outcome(doc.set(['members', serverUser], 'owner'))))
    assert.deepEqual(outcomes.toSorted(), ['forbidden', 'forbidden', 'ok'])
    const winner = ['kim', 'lee', 'max'][outcomes.indexOf('ok')]
    assert.deepEqual(await server.get(name), { t: 1, state: { members: { [winner]: 'owner' } } })
  }
})

test("the manual's recipe says who may invite, leave and comment", async (t) => {
  const { server, kim, lee } = await board(t)
  for (const [doc, update, expected] of [
    [lee, 'members.max := "editor"', 'forbidden'],
    [lee, 'members.lee := "owner"', 'forbidden'],
    [lee, 'members := {lee := "owner"}', 'forbidden'],
    [lee, 'delete members', 'forbidden'],
    [lee, 'comments.a := {by := "kim", at := $now, text := ""}', 'forbidden'],
    [lee, 'comments.a := {by := $user, at := 1, text := ""}', 'forbidden'],
    [lee, 'comments := "None"', 'invariant'],
    [lee, 'comments.a := {by := $user, at := $now, text := ["Long"]}', 'invariant'],
    [kim, 'members.max := "boss"', 'invariant'],
    [kim, 'delete members.kim', 'invariant'],
    [kim, 'members := ["owner"]', 'invariant'],
    [kim, '{}', 'invariant'],
    [kim, 'members.max := "reader"', 'ok'],
  ]) {
    assert.equal(await outcome(doc.update(update)), expected, update)
  }
  await lee.set(['comments', 'a'], { by: serverUser, at: serverTime, text: 'Looks good' })
  assert.equal(await outcome(lee.set(['comments', 'a', 'text'], 'Looks fine')), 'ok')
  assert.equal(await outcome(lee.set(['comments', 'a', 'at'], 1)), 'forbidden')
  assert.equal(await outcome(kim.delete(['comments', 'a'])), 'forbidden')
  const max = await server.openAs(stock('max'), 'board-1')
  assert.equal(await outcome(max.set(['title'], 'Mine')), 'forbidden')

  await expel(lee, () => lee.delete(['members', serverUser]))
})

test("the manual's dry run and token work as printed", async (t) => {
  const { server } = await board(t)
  const command = blocks('docs/rules.md', 'sh')[0].replace('http://127.0.0.1:7470', server.url)
  const options = { env: { ...process.env, ADMIN_TOKEN: ADMIN }, encoding: 'utf8', stdio: 'pipe' }
  const { dryRun } = JSON.parse(execFileSync('sh', ['-c', command], options))
  assert.deepEqual(
    [dryRun.role, dryRun.error.code, dryRun.rule.path],
    ['editor', 'forbidden', 'members.$member'],
  )

  const args = ['token', '--user', 'lee', '--claims', '{"email_verified": true}']
  const token = laasie(args, { env: { LAASIE_SECRET: SECRET } }).stdout.trim()
  assert.equal(await (await server.openAs(token, 'board-2')).set(['members', serverUser], 'owner'), 1)
})

test('a dry run says why the members gave no role', async (t) => {
  const server = await securedServer(
    t,
    `[[members]]\ndocs = "*"\nrole = 'if $claims.level > 3 then "editor" else null'`,
  )
  const refusal = async (claims) =>
    (await server.post(`d/explain?dryRun&user=kim&claims=${encodeURIComponent(claims)}`, 'a := 1')).dryRun
      .error.message
  assert.match(await refusal('{"level": 1}'), /no role.*gave null$/)
  assert.match(await refusal('{"level": "5"}'), /no role.*gave an error: .*string/)
  assert.match((await server.post('d/explain?user=kim', 'a := 1')).error.message, /dryRun=true/)
})

test('a removal holds from the very next entry, for sockets, views, presence and HTTP', async (t) => {
  const { server, kim } = await board(t)
  const frames = []
  const client = server.connect(server.url, { token: stock('lee'), WebSocket: recording(frames) })
  const [doc, view, errors] = [client.open('board-1'), client.view('board-1', 'title'), []]
  await Promise.all([doc.ready, view.ready])
  doc.on('error', ({ code }) => errors.push(code))
  doc.presence.set({ name: 'Lee' })
  await until(() => kim.presence.others.length === 1)

  void kim.set(['title'], 'before')
  void kim.delete(['members', 'lee'])
  await kim.set(['title'], 'secret')
  kim.presence.set({ note: 'secret' })
  await until(() => errors.length > 0 && view.error?.code === 'forbidden' && kim.presence.others.length === 0)
  assert.deepEqual([errors, doc.state.title], [['forbidden'], 'before'])
  assert.doesNotMatch(JSON.stringify(frames), /secret/)
  for (const path of ['board-1', 'board-1?at=2', 'board-1?view=title'])
    assert.equal((await server.request('GET', path, undefined, bearer(stock('lee')))).status, 403, path)
  assert.equal((await server.request('POST', 'board-1/updates', 'a := 1', bearer(stock('lee')))).status, 403)
})

test('no write lands after the entry that takes its role, however they race', async (t) => {
  const { server, kim, lee } = await board(t)
  let isOver = false
  const writing = range(4).map(async () => {
    while (!isOver) await outcome(lee.increment(['n']))
  })
  for (const role of range(10).flatMap(() => ['reader', 'editor'])) {
    const before = kim.state.n
    await kim.set(['members', 'lee'], role)
    if (role === 'editor') await until(() => kim.state.n !== before)
  }
  isOver = true
  await Promise.all(writing)
  let isEditor = true
  for (const { author, barql } of (await server.get('board-1/history?limit=1000')).entries) {
    if (author === 'kim') isEditor = !barql.includes('reader')
    else assert.ok(isEditor)
  }
})

test('what a removed member wrote offline is rejected', async (t) => {
  const { server, kim } = await board(t)
  const wire = await cable(server)
  const lee = await server.open('board-1', wire.url, { token: stock('lee') })
  wire.unplug()
  const write = outcome(lee.set(['title'], 'Offline'))
  await kim.delete(['members', 'lee'])
  wire.plug()
  assert.deepEqual([await write, (await server.get('board-1')).state.title], ['forbidden', undefined])
})

test('a revocation, a restore and an erase change roles too', async (t) => {
  const { server, lee } = await board(t)
  await lee.set(['title'], 'By Lee')
  await server.request('PUT', 'board-1/versions/shared')
  await expel(lee, () => server.post('board-1/revoke', '{"timestamps": [2]}'))
  assert.equal((await server.get('board-1')).state.title, 'By Lee')
  await server.post('board-1/versions/shared/restore')
  const again = await server.openAs(jwt({ sub: 'lee' }), 'board-1')
  await expel(again, () => server.request('DELETE', 'board-1'))
})

test('a member whose role comes to conceal more, or less, is sent the document afresh', async (t) => {
  const server = await securedServer(
    t,
    '[roles.guest]\nwrite = ["id"]\nhide = ["pay"]\n[[members]]\ndocs = "*"\nrole = "members[$user]"',
  )
  await server.post('d/updates', 'members.lee := "guest"; pay := 1')
  const frames = []
  const client = server.connect(server.url, { token: stock('lee'), WebSocket: recording(frames) })
  const [doc, view] = [client.open('d'), client.view('d', 'count(id)')]
  await until(() => view.value === 1 && doc.state.members)
  assert.equal(doc.state.pay, undefined)
  await server.post('d/updates', 'members.lee := "editor"')
  await until(() => doc.state.pay === 1 && view.value === 2)
  await server.post('d/updates', 'members.lee := "guest"; pay := "secret"')
  await until(() => doc.state.members.lee === 'guest' && view.value === 1)
  assert.deepEqual([doc.state.pay, await doc.increment(['n'])], [undefined, 4])
  assert.doesNotMatch(JSON.stringify(frames), /secret/)
})

test("in a cluster the owner decides a member's role, whichever server they are on", async (t) => {
  const file = `${scratch(t)}/laasie.toml`
  writeFileSync(file, `secret = "${SECRET}"\n${RECIPE}`)
  const { nodes, ownerOf } = await cluster(t, 2, { LAASIE_CONFIG: file })
  const open = (node, token) => node.open('board-1', node.url, { token })
  const kim = await open(nodes[0], stock('kim'))
  const other = nodes.find((node) => node !== ownerOf('board-1'))
  await assert.rejects(open(other, jwt({ sub: 'anon' })), { code: 'forbidden' })
  const early = await open(other, stock('lee'))
  await expel(early, () => kim.set(['members', serverUser], 'owner'))
  const status = async (method, path, body?) =>
    (await other.request(method, path, body, bearer(stock('lee')))).status
  assert.deepEqual([await status('GET', 'board-1'), await status('PATCH', 'board-1', '{}')], [403, 403])

  await kim.set(['members', 'lee'], 'editor')
  const lee = await open(other, stock('lee'))
  assert.equal(await outcome(lee.set(['members', 'lee'], 'owner')), 'forbidden')
  assert.deepEqual([await lee.set(['a'], 1), await status('PATCH', 'board-1', '{"b": 1}')], [3, 200])
  await expel(lee, () => kim.delete(['members', 'lee']))
})

test('grants are taken as providers can issue them', async (t) => {
  const grants = { roles: { d: 'editor' } }
  for (const [name, claims, expected] of [
    ['laasie', { laasie: JSON.stringify(grants) }, 200],
    ['laasie', { laasie: { admin: null, roles: { d: 'editor', e: null } } }, 200],
    ['laasie', { laasie: null }, 403],
    ['laasie', { laasie: '{"roles"' }, 401],
    ['https://example.com/laasie', { 'https://example.com/laasie': grants }, 200],
    ['app_metadata.laasie', { app_metadata: { laasie: grants } }, 200],
    ['app_metadata.laasie', { laasie: grants }, 403],
  ]) {
    const server = await securedServer(t, `grants_claim = "${name}"`)
    const { status } = await server.request('GET', 'd', undefined, bearer(jwt({ sub: 'kim', ...claims })))
    assert.equal(status, expected, JSON.stringify(claims))
  }
})

test('a client that is forbidden asks once for a fresh token', async (t) => {
  const server = await securedServer(t)
  const roles = { a: 'editor' }
  let asked = 0
  const client = server.connect(server.url, {
    token: () => (asked++, jwt({ sub: 'kim', laasie: { roles } })),
  })
  await client.open('a').ready
  roles.b = 'editor'
  assert.deepEqual([await client.open('b').set(['n'], 1), asked], [1, 2])
  await assert.rejects(client.open('c').ready, { code: 'forbidden' })
  assert.deepEqual([await client.open('a').set(['n'], 1), asked], [1, 3])
})
