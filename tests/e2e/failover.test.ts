// Three nodes on one PostgreSQL, and all that can happen to them.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { cable } from '../support/cable.ts'
import { balancer, cluster, Postgres, ready } from '../support/cluster.ts'
import { defer, freePort, laasie, range, Server, until } from '../support/server.ts'

test('under load, no fault loses or doubles a confirmed update, and each seat has one winner', async (t) => {
  const { postgres, nodes, ownerOf } = await cluster(t)
  const names = ['d0', 'd1', 'd2', 'd3']
  const front = await balancer(t, nodes)
  // One client stays with each node, and one goes wherever the balancer sends it.
  const clients = [...nodes.map(({ url }) => url), front].map((url) => nodes[0].connect(url))
  let [isOver, isTornDown] = [false, false]
  defer(t, () => (isOver = isTornDown = true))

  const writers = clients.flatMap((client, index) =>
    names.map((name) => ({ name, key: `w${index}`, doc: client.open(name), written: 0, seats: [] })),
  )
  const write = async (writer) => {
    const { doc, key } = writer
    for (let seat = 0; !isOver; seat++) {
      // An update that was lost, repeated or out of order would fail the `require` of the next.
      const counts = range(5).map((n) =>
        doc.update(`require ${key} + 0 == ${writer.written + n}; ${key} += 1`),
      )
      const sitting = doc.update(`require seats.s${seat} == null; seats.s${seat} := "${key}"`).then(
        () => writer.seats.push(`s${seat}`),
        (error) => assert.equal(error.code, 'precondition'),
      )
      await Promise.all([...counts, sitting, sleep(20)])
      writer.written += 5
    }
  }
  // Each is repeated under its key, through whichever node comes next, until it is answered.
  let posted = 0
  const post = async () => {
    for (let turn = 0; !isTornDown; turn++) {
      const request = { method: 'POST', body: 'posts += 1', headers: { 'idempotency-key': `k${posted}` } }
      const url = `${nodes[turn % 3].url}/v1/docs/d0/updates`
      const response = await fetch(url, { ...request, signal: AbortSignal.timeout(2000) }).catch(() => {})
      assert.ok(!response || response.ok || response.status >= 500, `status ${response?.status}`)
      if (response?.ok && ++posted && isOver) return
      await sleep(20)
    }
  }
  const load = Promise.all([...writers.map(write), post()])
  const progress = (some = writers) => {
    const before = some.map(({ written }) => written)
    clients.forEach((client) => client.reconnect())
    return Promise.race([load, until(() => some.every(({ written }, n) => written > before[n] + 5))])
  }
  const awayFrom = (node) => writers.filter(({ key }) => ![nodes.indexOf(node), 3].includes(Number(key[1])))
  const timed = async (what, work) => {
    const started = performance.now()
    await work
    t.diagnostic(`${what}: ${((performance.now() - started) / 1000).toFixed(1)} s`)
  }
  await progress()

  // A document that is being handed to a node that has returned has no owner for a moment.
  let owner
  await until(() => (owner = ownerOf('d0')))
  await owner.stop('SIGKILL')
  await timed('writing again after a kill', progress(awayFrom(owner)))
  await owner.start()
  await progress()

  await until(() => (owner = ownerOf('d0')))
  owner.process.kill('SIGSTOP')
  await timed('writing again after a pause', progress(awayFrom(owner)))
  const heads = await Promise.all(names.map((name) => nodes.find((node) => node !== owner).get(name)))
  // These are waiting in its sockets when it wakes, still believing that it is the owner.
  const reads = names.map((name) => owner.get(name))
  await sleep(100)
  owner.process.kill('SIGCONT')
  for (const [n, read] of (await Promise.all(reads)).entries())
    assert.ok(read.t >= heads[n].t || read.error?.code === 'unavailable', JSON.stringify(read))
  await progress()

  for (const signal of ['SIGINT', 'SIGQUIT']) {
    await postgres.stop(signal)
    await postgres.start()
    await progress()
  }

  for (const node of nodes) {
    assert.equal(await node.stop('SIGTERM'), 0)
    assert.equal(postgres.sql(`SELECT id FROM laasie_nodes WHERE address = '127.0.0.1:${node.port}'`), '')
    await timed('writing again after a handover', progress(awayFrom(node)))
    await node.start()
    await progress()
  }

  isOver = true
  await load
  for (const name of names) {
    const own = writers.filter((writer) => writer.name === name)
    const { t: head, state } = await nodes[0].get(name)
    const won = own.flatMap(({ key, seats }) => seats.map((seat) => [seat, key]))
    const counts = Object.fromEntries(own.map(({ key, written }) => [key, written]))
    const posts = name === 'd0' ? { posts: posted } : {}
    assert.deepEqual(state, { ...counts, ...posts, seats: Object.fromEntries(won) })
    assert.equal(won.length, Object.keys(state.seats).length)
    assert.equal(head, own.reduce((sum, { written }) => sum + written, won.length) + (posts.posts ?? 0))
    await until(() => own.every(({ doc }) => doc.timestamp === head))
    own.forEach(({ doc }) => assert.deepEqual(doc.state, state))
  }
  t.diagnostic(`${writers.reduce((sum, { written }) => sum + written, posted)} updates`)
  assert.equal(laasie(['verify', '--database-url', postgres.url]).status, 0)
})

test('while the database is away nothing is confirmed or read, and clients keep their updates', async (t) => {
  const { postgres, nodes } = await cluster(t, 2)
  const docs = await Promise.all(nodes.map((node) => node.open('doc')))
  await docs[0].increment(['n'], 1)
  await postgres.stop('SIGQUIT')

  let confirmed = 0
  const writes = docs.map((doc) => doc.increment(['n'], 1).then(() => confirmed++))
  // Long enough for every term to end.
  await until(() => nodes.every(({ log }) => log.includes('has given up its documents')))
  for (const node of nodes) {
    assert.equal((await fetch(`${node.url}/readyz`)).status, 503)
    assert.equal((await node.request('GET', 'doc')).status, 503)
    assert.match((await node.post('doc/updates', 'n += 100')).error.message, /database cannot be reached/)
  }
  assert.equal(confirmed, 0)

  await postgres.start()
  await Promise.all(writes)
  assert.deepEqual(await nodes[1].get('doc'), { t: 3, state: { n: 3 } })
})

test('a commit whose answer is lost, or that never arrived, is made once and confirmed', async (t) => {
  const postgres = await new Postgres(t).start()
  let losing
  const relay = createServer((near) => {
    const far = connect(`${postgres.directory}/.s.PGSQL.5432`)
    let isDoomed = false
    for (const socket of [near, far])
      socket.on('error', () => {}).on('close', () => [near, far].forEach((end) => end.destroy()))
    near.on('data', (bytes) => {
      const fault = bytes.includes('marked') && losing
      if (fault) losing = undefined
      isDoomed ||= fault === 'answer'
      return fault === 'request' ? near.destroy() : far.write(bytes)
    })
    far.on('data', (bytes) => (isDoomed ? near.destroy() : near.write(bytes)))
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  defer(t, () => relay.close())
  const url = `postgres://postgres@127.0.0.1:${relay.address().port}/postgres`
  const node = await Server.start(t, { LAASIE_DATABASE_URL: url })
  await ready(node)

  for (const [n, fault] of ['answer', 'request', 'answer'].entries()) {
    losing = fault
    assert.deepEqual(await node.post('doc/updates', 'marked += 1'), { t: n + 1 })
    assert.equal(losing, undefined)
  }
  await node.restart()
  assert.deepEqual(await node.get('doc'), { t: 3, state: { marked: 3 } })
})

test('a link that falls silent is opened again', async (t) => {
  const { postgres, nodes } = await cluster(t, 1)
  const owner = Object.assign(new Server(t, { LAASIE_DATABASE_URL: postgres.url }), {
    port: await freePort(),
  })
  const line = await cable(owner)
  owner.env.LAASIE_ADVERTISE = new URL(line.url).host
  await ready(await owner.start())
  let doc
  for (let n = 0; (await owner.metric('loaded_documents')) === 0; n++) doc = await nodes[0].open(`d${n}`)

  line.deafen()
  await owner.post(`${doc.name}/updates`, 'n += 1')
  await doc.increment(['n'], 1)
  assert.deepEqual(doc.state, { n: 2 })
})

test("a dead node's long commit holds up nobody else's heartbeat", async (t) => {
  const { postgres, nodes } = await cluster(t, 2)
  const [dead, living] = nodes
  const row = `(SELECT id FROM laasie_nodes WHERE address = '127.0.0.1:${dead.port}')`
  const commit = postgres.session()
  commit.stdin.write(`BEGIN; SELECT 'locked' FROM laasie_commits WHERE node = ${row} FOR UPDATE;\n`)
  await until(() => String(commit.stdout.read()).includes('locked'))
  await dead.stop('SIGKILL')

  postgres.sql(`UPDATE laasie_nodes SET expires = now() WHERE id = ${row}`)
  const expiry = () => postgres.sql('SELECT max(expires) FROM laasie_nodes')
  for (const seen = new Set(); seen.add(expiry()).size < 4; await sleep(200))
    assert.doesNotMatch(living.log, /WARN/)
  assert.equal(postgres.sql('SELECT count(*) FROM laasie_nodes'), '2')
  commit.stdin.end()
  await until(() => postgres.sql('SELECT count(*) FROM laasie_nodes') === '1')
})
