// The address at which a server tells the others to reach it.

import assert from 'node:assert/strict'
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync } from 'node:fs'
import { test } from 'node:test'
import { cluster, Postgres, ready } from '../support/cluster.ts'
import { pooler } from '../support/pooler.ts'
import { defer, freePort, range, Server, until } from '../support/server.ts'

test('a server refuses the address of a live one, and takes over that of a dead one', async (t) => {
  const { postgres, nodes, join } = await cluster(t, 1)
  const same = { LAASIE_ADVERTISE: `127.0.0.1:${nodes[0].port}` }
  const second = await join(same)
  assert.equal((await second.exited)[0], 1)
  assert.match(second.log, /another server .* is at 127.0.0.1:\d+; .* --advertise/)
  assert.doesNotMatch(nodes[0].log, /WARN/)

  await nodes[0].restart('SIGKILL')
  await ready(nodes[0])
  assert.equal(postgres.sql('SELECT count(*) FROM laasie_nodes'), '1')
})

test('a new document whose home cannot be reached is loaded where it was asked for', async (t) => {
  const { nodes, join } = await cluster(t, 1)
  await ready(await join({ LAASIE_ADVERTISE: `127.0.0.1:${await freePort()}` }))
  for (const n of range(20)) assert.deepEqual(await nodes[0].post(`d${n}/updates`, 'n += 1'), { t: 1 })
  assert.match(nodes[0].log, /away from its home.*`advertise`/)
})

/** A machine of its own, as far as the network goes. Gives the command that runs a program on it. */
async function machine(t) {
  const holder = spawn('unshare', ['--net', 'sh', '-c', 'ip link set lo up && echo && exec cat'])
  defer(t, () => holder.kill())
  await once(holder.stdout, 'data')
  const wrapper = ['nsenter', '--net', '--target', `${holder.pid}`]
  const run = (script) =>
    execFileSync(wrapper[0], [...wrapper.slice(1), 'sh', '-ec', script], { encoding: 'utf8' })
  return { pid: holder.pid, wrapper, run }
}

const skip = spawnSync('unshare', ['--net', 'true']).status !== 0 && 'machines of its own need root, on Linux'

test('behind a pooler, servers that listen on 0.0.0.0 each find their own address', { skip }, async (t) => {
  const hub = await machine(t)
  hub.run('ip link add lan type bridge; ip address add 10.1.0.1/24 dev lan; ip link set lan up')
  const hosts = [await machine(t), await machine(t)]
  for (const [n, { pid, run }] of hosts.entries()) {
    hub.run(`ip link add to${n} type veth peer eth netns ${pid}; ip link set to${n} master lan up`)
    run(`ip address add 10.1.0.${n + 2}/24 dev eth; ip link set eth up`)
  }
  const postgres = await Object.assign(new Postgres(t), { host: '10.1.0.1', wrapper: hub.wrapper }).listen()
  appendFileSync(`${postgres.directory}/cluster/pg_hba.conf`, 'host all all 10.1.0.0/24 trust\n')
  postgres.sql('SELECT pg_reload_conf()')
  const direct = `postgres://postgres@10.1.0.1:${postgres.port}/postgres`
  const pooled = await pooler(t, postgres, { mode: 'session', host: '10.1.0.1', wrapper: hub.wrapper })

  for (const [round, url] of [pooled, direct].entries()) {
    const env = { LAASIE_DATABASE_URL: url, LAASIE_INSECURE: 'true' }
    const nodes = hosts.map(({ wrapper }) =>
      Object.assign(new Server(t, env, wrapper), { host: '0.0.0.0', port: 7470 }),
    )
    await Promise.all(nodes.map((node) => node.start()))
    await until(() => nodes.every(({ log }) => log.includes('joined the cluster')))
    assert.equal(postgres.sql('SELECT address FROM laasie_nodes ORDER BY 1'), '10.1.0.2:7470\n10.1.0.3:7470')
    const posts = `curl -sS --noproxy '*' -d 'n += 1' 'http://10.1.0.[2-3]:7470/v1/docs/d${round}-[1-8]/updates'`
    assert.equal(hub.run(posts), '{"t":1}'.repeat(8) + '{"t":2}'.repeat(8))
    await Promise.all(nodes.map((node) => node.stop()))
  }
})
