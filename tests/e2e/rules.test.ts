import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { serverTime, serverUser } from 'laasie'
import { cluster } from '../support/cluster.ts'
import { laasie, scratch, until } from '../support/server.ts'
import { ADMIN, bearer, outcome, SECRET, securedServer, tokenOf } from '../support/tokens.ts'

const COMMENTS = `[[rules]]
docs = "d*"
path = "comments.$comment"
allow = "($old == null or $old.by == $user) and ($new == null or $new.by == $user)"
valid = "$new == null or count($new.text) <= 5"
message = "A comment is its author's, and short"
`
const [KIM, LEE] = [tokenOf('kim', 'editor'), tokenOf('lee', 'editor')]

test('no spelling changes the comment of another, by socket or by HTTP', async (t) => {
  const server = await securedServer(t, COMMENTS)
  const [kim, lee] = [await server.openAs(KIM), await server.openAs(LEE)]
  await kim.set(['comments', 'k'], { by: serverUser, text: 'Hi' })
  const refusal = { code: 'forbidden', message: "A comment is its author's, and short", path: 'comments.k' }
  for (const update of [
    'comments.k.text := "No"',
    'comments.k.by := $user',
    'comments.k.text ~= [["z", 0, "x"]]',
    'comments["k" ++ ""].votes += 1',
    'comments.*.text := "No"',
    'comments <<= {k := {text := "No"}}',
    'comments := filter comments using by == $user',
    'comments := []',
    'delete comments',
    '{}',
  ]) {
    await assert.rejects(lee.update(update), refusal, update)
  }
  for (const [method, body] of [
    ['PUT', '{}'],
    ['PATCH', '{"comments": {"k": null}}'],
  ]) {
    const { status, json } = await server.request(method, 'd', body, bearer(LEE))
    assert.deepEqual([status, json.error], [403, refusal])
  }

  const same = '{"comments": {"k": {"by": "kim", "text": "Hi"}, "l": {"by": "lee", "text": "Yes"}}}'
  assert.equal((await server.request('PUT', 'd', same, bearer(LEE))).status, 200)
  assert.equal(
    await outcome(lee.update('delete comments.k; comments.k := {by := "kim", text := "Hi"}')),
    'ok',
  )
  assert.deepEqual(lee.state, JSON.parse(same))
  assert.equal((await server.request('POST', 'other/updates', 'comments.k := 1', bearer(LEE))).status, 200)
})

test('an admin skips `allow`, and nobody skips `valid`', async (t) => {
  const server = await securedServer(t, COMMENTS)
  const [admin, kim] = [await server.openAs(ADMIN), await server.openAs(KIM)]
  await admin.set(['comments', 'k'], { by: 'kim', text: 'Hi' })
  for (const doc of [admin, kim]) {
    const write = doc.set(['comments', 'k', 'text'], 'Far too long')
    await assert.rejects(write, { code: 'invariant', path: 'comments.k' })
    assert.equal(doc.get(['comments', 'k', 'text']), 'Hi')
  }
})

test('a rule sees indexes, the claims, the clock and the document before', async (t) => {
  const server = await securedServer(
    t,
    `[[rules]]
     docs = "d"
     path = "seats.$seat"
     allow = '$seat > 0 or $claims.crew == true'
     valid = 'open == true and ($new.at == $now or $new.at == $t) and editor != $user'`,
  )
  const kim = await server.openAs(KIM)
  const crew = await server.openAs(tokenOf('lee', 'editor', { crew: true }))
  assert.equal(await outcome(crew.update('open := true; seats := [{at := $now}]')), 'invariant')
  await crew.set(['open'], true)
  await assert.rejects(kim.set(['seats'], [{ at: serverTime }]), { code: 'forbidden', path: 'seats.0' })
  await crew.set(['seats'], [{ at: serverTime }])
  assert.equal(await outcome(kim.update('seats ++= [{at := 1}]')), 'invariant')
  assert.equal(await outcome(kim.update('seats ++= [{at := $now}]')), 'ok')
  assert.equal(await outcome(kim.update('seats ++= [{at := $t}]')), 'ok')
})

test('a refusal names no key that its user may not see', async (t) => {
  const server = await securedServer(
    t,
    `[roles.guest]
     write = ["id"]
     hide = ["bids"]
     [[rules]]
     docs = "d"
     path = "bids.$bidder"
     valid = "$new != null"`,
  )
  await server.post('d/updates', 'bids.secret := 1')
  const { json } = await server.request('POST', 'd/updates', 'delete bids', bearer(tokenOf('kim', 'guest')))
  assert.doesNotMatch(JSON.stringify(json.error), /secret/)
  assert.equal((await server.post('d/updates', 'delete bids')).error.path, 'bids.secret')
})

test('a revocation runs `valid` again, and not `allow`', async (t) => {
  const server = await securedServer(
    t,
    `[[rules]]
     docs = "d"
     path = "bids.$bidder"
     allow = "invited[$user] == true"
     valid = "$new <= limit"`,
  )
  for (const update of ['limit := 5', 'limit := 50', 'invited := {kim := true, lee := true}'])
    await server.post('d/updates', update)
  await server.request('POST', 'd/updates', 'bids[$user] := 4', bearer(KIM))
  await server.request('POST', 'd/updates', 'bids[$user] := 40', bearer(LEE))
  const { dropped } = await server.post('d/revoke', '{"timestamps": [2, 3]}')
  assert.deepEqual(
    dropped.map(({ t, error }) => [t, error.code, error.path]),
    [[5, 'invariant', 'bids.lee']],
  )
  assert.deepEqual((await server.get('d')).state, { limit: 5, bids: { kim: 4 } })
})

test('a dry run as a user says which rule decided', async (t) => {
  const server = await securedServer(t, COMMENTS)
  await server.post('d/updates', 'comments.k := {by := "kim", text := "Hi"}')
  const dryRun = async (query, update) => (await server.post(`d/explain?dryRun&${query}`, update)).dryRun
  const refused = await dryRun('user=lee', 'delete comments')
  assert.deepEqual(refused.rule, {
    number: 1,
    line: 2,
    path: 'comments.$comment',
    check: 'allow',
    barql: '($old == null or $old.by == $user) and ($new == null or $new.by == $user)',
    change: { path: 'comments.k', before: '{"by":"kim","text":"Hi"}', after: 'null' },
    result: 'false',
  })
  assert.deepEqual([refused.error.code, refused.role, refused.passed], ['forbidden', 'editor', []])

  const allowed = await dryRun('user=kim', 'comments.k.text := $user')
  assert.deepEqual(allowed.changes, [{ path: 'comments.k.text', before: '"Hi"', after: '"kim"' }])
  assert.deepEqual(
    allowed.passed.map(({ check }) => check),
    ['allow', 'valid'],
  )
  const byRole = await dryRun('user=kim&role=reader', 'comments.k.text := ""')
  assert.deepEqual([byRole.error.code, byRole.rule], ['forbidden', undefined])
  for (const query of ['role=reader', 'user=kim&role=boss', 'user=kim&claims=[]'])
    assert.equal((await server.request('POST', `d/explain?dryRun&${query}`, 'a := 1')).status, 400, query)
  assert.equal((await server.get('d')).t, 1)
})

test('a mistake stops the start, with its line', (t) => {
  const folder = scratch(t)
  const rule = '[[rules]]\ndocs = "*"\n'
  for (const [toml, expected] of [
    [`${rule}path = "a.$x"\nallow = "$y == 1"`, /line 5: `allow` of \[\[rules\]\] number 1: .*\$y/],
    [`${rule}path = "a"\n\nvalid = "$new >"`, /line 6: `valid`/],
    [`${rule}path = "a + 1"\nvalid = "true"`, /line 4: `path`/],
    [`${rule}path = "a.$user"\nvalid = "true"`, /line 4: `path`.*has a meaning already/],
    [`${rule}path = "a"\nalow = "true"`, /line 5: `alow`.*no such key/],
    [`${rule}path = "a"\nallow = true`, /line 5: `allow`.*in quotes/],
    [`${rule}path = "a"`, /line 2: .*needs `allow`, `valid` or both/],
    [
      `${rule}path = "a"\nallow = "members[$user] == editor"`,
      /line 5: `allow`.*write `"editor"`.*`\$doc.editor`/,
    ],
    [`${rule}path = "a"\nallow = "$new.by == user"`, /line 5: `allow`.*write `\$user`/],
    ['[[members]]\ndocs = "*"\nrole = "editor"', /line 4: `role`.*write `"editor"`/],
    ['[rules]\ndocs = "*"', /line 2: .*\[\[rules\]\]/],
    [`[[members]]\ndocs = "*"\nrole = 'if $t == 0 then "boss" else null'`, /line 4: `role`.*"boss"/],
    ['[[members]]\ndocs = "*"\nrole = "$old"', /line 4: `role`.*\$old/],
  ]) {
    writeFileSync(`${folder}/laasie.toml`, `secret = "${SECRET}"\n${toml}`)
    const args = ['serve', '--config', `${folder}/laasie.toml`, '--data', folder, '--listen', '127.0.0.1:0']
    const { status, stderr } = laasie(args)
    assert.equal(status, 1, toml)
    assert.match(stderr, expected)
  }
})

test('in a cluster, a rule knows the user and the claims through every server', async (t) => {
  const file = `${scratch(t)}/laasie.toml`
  const rule = `[[rules]]\ndocs = "*"\npath = "by.$name"\nallow = '$name == $user and $new == $claims.email'`
  writeFileSync(file, `secret = "${SECRET}"\n${rule}`)
  const { nodes } = await cluster(t, 2, { LAASIE_CONFIG: file })
  for (const [index, node] of nodes.entries()) {
    const token = tokenOf(`u${index}`, 'editor', { email: `u${index}@example.com` })
    const doc = await node.open('d', node.url, { token })
    assert.equal(await outcome(doc.set(['by', serverUser], 'other@example.com')), 'forbidden')
    assert.equal(await outcome(doc.set(['by', serverUser], `u${index}@example.com`)), 'ok')
    assert.equal((await node.request('POST', 'd/updates', 'delete by', bearer(token))).status, 403)
    await until(() => Object.keys(doc.state.by).length === index + 1)
  }
})
