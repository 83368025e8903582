// Webhooks, against a receiver that uses the Standard Webhooks project's own verifier.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { Webhook } from 'standardwebhooks'
import { balancer, cluster } from '../support/cluster.ts'
import { receiver, WEBHOOK_SECRET } from '../support/receiver.ts'
import { laasie, range, scratch, Server, until } from '../support/server.ts'

const brief = ({ path, old, new: made }) => [path, old, made]
const statusOf = async (server) => (await server.call('GET', '/v1/webhooks')).json.webhooks[0]
const caughtUp = (server) => until(async () => (await statusOf(server)).pending === 0)

test('a new webhook starts from the heads, and is sent only what its pattern and its `when` choose', async (t) => {
  const hook = await receiver(t)
  const server = await Server.start(t)
  await server.post('board-1/updates', 'cards.a.column := "done"; limit := 5')
  const second = `whsec_${btoa('the key that is to replace the first')}`
  hook.verifier = new Webhook(second)
  server.env = hook.env({
    docs: 'board-*',
    path: 'cards.$card.column',
    when: '$new == "done" and $card != "x" and limit == 5',
    secret: `${WEBHOOK_SECRET} ${second}`,
  })
  await server.restart()
  await server.post('other/updates', 'limit := 5')
  for (const update of [
    'cards.b.column := "doing"',
    'cards.x.column := "done"',
    'cards.b := {column := "done"}',
  ])
    for (const name of ['other', 'board-1']) await server.post(`${name}/updates`, update)
  await caughtUp(server)
  assert.deepEqual(
    hook.changes(),
    (await server.get('board-1/changes?since=3&path=cards.$card.column')).changes,
  )
  assert.deepEqual(hook.changes().map(brief), [['cards.b.column', 'doing', 'done']])
  assert.equal(await server.metric('webhook_changes_total{webhook="hook"}'), 1)
})

test('with a debounce each path comes once, with its first old and its last new', async (t) => {
  const hook = await receiver(t)
  const server = await Server.start(t, hook.env({ debounce: '1s', when: '$new != "no"' }))
  const doc = await server.open('d')
  await Promise.all([
    ...range(50).map((n) => doc.set(['n'], n)),
    doc.set(['back'], 1),
    doc.delete(['back']),
    doc.set(['word'], 'yes'),
    doc.set(['word'], 'no'),
  ])
  await caughtUp(server)
  assert.deepEqual(hook.changes().map(brief), [['n', null, 49]])
})

test('a receiver that fails gets the same message again, holds up no other document, and is not followed elsewhere', async (t) => {
  const hook = await receiver(t)
  const elsewhere = await receiver(t)
  hook.answer = ({ changes }, response) =>
    changes[0].doc === 'good' ? 204 : void response.writeHead(307, { location: elsewhere.url }).end()
  const server = await Server.start(t, { ...hook.env(), LAASIE_UNLOAD_AFTER: '1s' })
  await server.post('bad/updates', 'n := 1')
  await until(() => hook.tries.length >= 2)
  await server.post('bad/updates', 'n := 2')
  await server.post('good/updates', 'n := 1')
  await until(async () => (await server.metric('webhook_lag_seconds{webhook="hook"}')) > 1)
  await until(async () => (await statusOf(server)).pending === 1)
  const { lastError, documents } = await statusOf(server)
  assert.match(lastError.message, /307.*redirects are not followed/)
  assert.deepEqual([documents[0].doc, hook.changes().length, elsewhere.tries], ['bad', 1, []])
  assert.ok((await server.metric('webhook_last_error_timestamp_seconds{webhook="hook"}')) > 0)
  await until(async () => (await server.metric('loaded_documents')) === 0)

  // What is owed goes through an export.
  await server.stop()
  const file = `${scratch(t)}/all.jsonl`
  laasie(['export', '--data', server.data, file])
  server.data = `${scratch(t)}/data`
  assert.equal(laasie(['import', '--data', server.data, file]).status, 0)
  hook.answer = () => 200
  await caughtUp(await server.start())
  const ofBad = hook.tries.filter(({ changes }) => changes[0].doc === 'bad')
  assert.deepEqual(ofBad.pop().changes.map(brief), [['n', 1, 2]])
  assert.equal(new Set(ofBad.map(({ id }) => id)).size, 1)
  assert.equal((await statusOf(server)).lastError, null)
})

test('an erase is told before what follows it, even after a crash', async (t) => {
  const hook = await receiver(t)
  const server = await Server.start(t, hook.env())
  for (const name of ['d', 'gone']) await server.post(`${name}/updates`, 'n := 1')
  await caughtUp(server)
  hook.answer = () => 503
  for (const name of ['d', 'gone', 'never written']) await server.request('DELETE', name)
  await server.post('d/updates', 'n := 2')
  await server.restart()
  hook.answer = () => 204
  await caughtUp(server)
  const told = (name) =>
    hook.messages.flatMap(({ changes, erased }) =>
      erased?.doc === name ? 'erased' : changes.filter(({ doc }) => doc === name).map((it) => [it.t, it.new]),
    )
  assert.deepEqual(['d', 'gone', 'never written'].map(told), [
    [[1, 1], 'erased', [1, 2]],
    [[1, 1], 'erased'],
    [],
  ])
  assert.deepEqual(
    (await server.get('')).documents.map(({ name }) => name),
    ['d'],
  )
})

test('when the retention passes the cursor, the next delivery says that there is a gap', async (t) => {
  const hook = await receiver(t)
  hook.answer = () => 500
  const server = await Server.start(t, { ...hook.env(), LAASIE_RETENTION: '1s' })
  for (const n of range(3)) await server.post('d/updates', `n := ${n}`)
  await until(async () => (await server.post('d/compact'), (await server.get('d/history')).earliest === 3))
  server.env = hook.env()
  await server.restart('SIGTERM')
  await server.post('d/updates', 'n := 3')
  hook.answer = () => 204
  await caughtUp(server)
  assert.deepEqual(hook.messages[0].gap, { doc: 'd', from: 1, to: 3 })
  assert.deepEqual(hook.changes().map(brief), [['n', 2, 3]])
})

test('an admin rewinds one document, or all of them to a time, on whichever server', async (t) => {
  const hook = await receiver(t)
  const { nodes } = await cluster(t, 2, hook.env())
  const names = range(6).map((n) => `d${n}`)
  for (const name of names) await nodes[0].post(`${name}/updates`, 'n := 1')
  await sleep(5)
  const since = new Date().toISOString()
  for (const name of names.slice(1)) await nodes[0].post(`${name}/updates`, 'n := 2')
  const rewind = async (query) => {
    await caughtUp(nodes[0])
    const ids = new Set(hook.messages.splice(0).map(({ id }) => id))
    const { json } = await nodes[1].call('POST', `/v1/webhooks/hook/rewind?${query}`)
    await caughtUp(nodes[0])
    assert.ok(hook.messages.every(({ id }) => !ids.has(id)))
    return [
      json.documents ?? json.error.code,
      hook
        .changes()
        .map(({ doc, t }) => `${doc}@${t}`)
        .sort(),
    ]
  }
  assert.deepEqual(await rewind(`since=${since}`), [5, names.slice(1).map((name) => `${name}@2`)])
  assert.deepEqual(await rewind('since=0&doc=d1'), [1, ['d1@1', 'd1@2']])
  assert.deepEqual(await rewind('since=2026-01-31'), ['invalid', []])
})

test('10,000 changes reach a flaky receiver, complete and in order, through kills and a failover', async (t) => {
  const hook = await receiver(t)
  let tries = 0
  // It fails in three ways, one of them after it has acted on the message.
  hook.answer = (message, response) => {
    const fate = tries++ % 7
    if (fate === 4) hook.messages.push(message)
    return fate === 1 ? 500 : [2, 4].includes(fate) ? void response.destroy() : 204
  }
  const { nodes, ownerOf } = await cluster(t, 3, hook.env({ path: 'n' }))
  const url = await balancer(t, nodes)
  const docs = await Promise.all(range(10).map((n) => nodes[0].open(`d${n}`, url)))
  let survivor = nodes[0]
  for (const round of range(20)) {
    const writes = docs.flatMap((doc) => range(50).map(() => doc.increment(['n'])))
    if (round === 5 || round === 10) await (ownerOf(`d${round - 1}`) ?? nodes[0]).restart()
    if (round === 15) {
      const victim = ownerOf('d0') ?? nodes[0]
      survivor = nodes.find((node) => node !== victim)
      await victim.stop('SIGKILL')
    }
    await Promise.all(writes)
    await sleep(50)
  }
  // A run of bad luck would otherwise have a server pause for as long as this waits.
  hook.answer = () => 204
  await caughtUp(survivor)

  for (const { name } of docs) {
    let reached = 0
    for (const change of hook.changes().filter(({ doc }) => doc === name)) {
      assert.ok(change.new <= reached + 1, `${name} went from ${reached} to ${change.new}`)
      assert.deepEqual([change.t, change.old ?? 0], [change.new, change.new - 1])
      reached = Math.max(reached, change.new)
    }
    assert.equal(reached, 1000)
  }
})

test('a mistake in a webhook stops the start, and is named without its secret', async (t) => {
  const hook = await receiver(t)
  const mistakes = [
    [{ secret: 'hunter2' }, /`secret` .* it must be `whsec_`/],
    [{ url: 'ftp://example.com/hunter2' }, /`url` .* expected a URL/],
    [{ when: 'new == "done"' }, /`when` .*\$new/],
    [{ when: '$card == 1' }, /`when` .* there is no `\$card`/],
    [{ path: 'cards.$new' }, /`path` .* has a meaning already/],
    [{ debounce: '2' }, /`debounce` .* with its unit/],
    [{ name: 'a/b' }, /`name` /],
  ]
  const start = (env) => laasie(['serve', '--data', scratch(t), '--listen', '127.0.0.1:0'], { env }).stderr
  for (const [fields, expected] of mistakes) {
    assert.match(start(hook.env(fields)), expected)
    assert.doesNotMatch(start(hook.env(fields)), /hunter2/)
  }
  assert.match(start({ ...hook.env(), LAASIE_RETENTION: '0' }), /`retention` cannot be 0/)
  const one = hook.env().LAASIE_WEBHOOKS.slice(1, -1)
  assert.match(start({ LAASIE_WEBHOOKS: `[${one}, ${one}]` }), /another webhook is named "hook"/)
})
