// The released server beside this one. `tests/upgrade` builds it, and runs these.

import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { balancer, Postgres, ready } from '../support/cluster.ts'
import { binary, defer, laasie, range, Server, until } from '../support/server.ts'

const released = process.env.LAASIE_RELEASED_BIN
const skip = !released && 'it needs the released server: run tests/upgrade'

test('a cluster under load is upgraded one server at a time, and taken back', { skip }, async (t) => {
  const postgres = await new Postgres(t).start()
  const nodes = range(3).map(() =>
    Object.assign(new Server(t, { LAASIE_DATABASE_URL: postgres.url }), { binary: released }),
  )
  for (const node of nodes) await ready(await node.start())
  const urls = [...nodes.map(({ url }) => url), await balancer(t, nodes)]
  const clients = urls.map((url) => nodes[0].connect(url))

  let isOver = false
  defer(t, () => (isOver = true))
  const writers = clients.flatMap((client, index) =>
    range(6).map((n) => ({ doc: client.open(`d${n}`), key: `w${index}`, written: 0 })),
  )
  const load = Promise.all(
    writers.map(async (writer) => {
      for (const { doc, key } = writer; !isOver; writer.written++) {
        await Promise.all([doc.update(`require ${key} + 0 == ${writer.written}; ${key} += 1`), sleep(10)])
      }
    }),
  )

  for (const next of [binary, released, binary]) {
    for (const node of nodes) {
      assert.equal(await node.stop(), 0)
      await ready(await Object.assign(node, { binary: next }).start())
      clients.forEach((client) => client.reconnect())
      const before = writers.map(({ written }) => written)
      await Promise.race([load, until(() => writers.every(({ written }, n) => written > before[n] + 20))])
      for (const each of nodes) assert.ok((await each.post('d0/updates', 'posts += 1')).t)
    }
  }
  isOver = true
  await load
  for (const { doc, key, written } of writers)
    assert.equal((await nodes[0].get(doc.name)).state[key], written)
  assert.equal((await nodes[0].get('d0')).state.posts, 27)
  assert.equal(laasie(['verify', '--database-url', postgres.url]).status, 0)
  t.diagnostic(`${writers.reduce((sum, { written }) => sum + written, 0)} updates`)
})

test('the released server refuses an upgraded directory, and takes its export', { skip }, async (t) => {
  const server = await Object.assign(new Server(t), { binary: released }).start()
  await server.post('d/updates', 'n += 1')
  await Object.assign(server, { binary }).restart()
  await server.post('d/updates', 'n += 1')
  await assert.rejects(Object.assign(server, { binary: released }).restart(), /it is in format 3/)

  const input = laasie(['export', '--data', server.data]).stdout
  server.data += '.back'
  assert.equal(spawnSync(released, ['import', '--data', server.data, '-'], { input }).status, 0)
  assert.deepEqual(await (await server.start()).get('d'), { t: 2, state: { n: 2 } })
})

test(
  'a cluster takes extended forms and rules only once the released server has left',
  { skip },
  async (t) => {
    const postgres = await new Postgres(t).start()
    const env = { LAASIE_DATABASE_URL: postgres.url }
    const old = await Object.assign(new Server(t, env), { binary: released }).start()
    const node = await Server.start(t, env)
    await Promise.all([old, node].map(ready))
    const names = range(20).map((n) => `d${n}`)
    const codes = []
    for (const name of names) {
      await node.post(`${name}/updates`, 'n := 1')
      codes.push((await node.post(`${name}/updates`, 'at := $t')).error.code)
    }
    assert.deepEqual([...new Set(codes)].sort(), ['syntax', 'unavailable'])
    const ours = names[codes.indexOf('unavailable')]
    const rules = '[{docs = "*", path = "n", valid = "true"}]'
    const strict = await Server.start(t, { ...env, LAASIE_RULES: rules })
    assert.equal((await strict.exited)[0], 1)
    assert.match(strict.log, /earlier release/)
    const write = (await node.open(ours)).update('at := $t')
    await sleep(500)
    assert.deepEqual(await old.get(ours), { t: 1, state: { n: 1 } })

    assert.equal(await old.stop(), 0)
    assert.equal(await write, 2)
    old.spawn()
    assert.equal((await old.exited)[0], 1)
    assert.match(old.log, /format 2/)
    await ready(await Server.start(t, { ...env, LAASIE_RULES: rules }))
  },
)
