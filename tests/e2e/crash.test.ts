// LAASIE_KILLS=200 makes a longer run.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { defer, laasie, range, Server, until } from '../support/server.ts'

test('kills under load, in compaction and in start-up lose no confirmed update and apply none twice', async (t) => {
  const server = await Server.start(t)
  const clients = range(4).map(() => server.connect())
  let isOver = false
  // Otherwise a failure would leave the loops below running, and go unreported.
  defer(t, () => (isOver = true))
  const writers = clients.map(async (client, index) => {
    const [doc, key] = [client.open(`d${index % 2}`), `w${index}`]
    let written = 0
    // An update that was lost, repeated or out of order would fail the `require` of the next.
    const next = () =>
      doc.update(
        `require ${key} + 0 == ${written++}; ${key} += 1; ${key}pad.k${written % 300} := "${'x'.repeat(99)}"`,
      )
    while (!isOver) await Promise.all(range(25).map(next))
    return written
  })
  const compactor = (async () => {
    // Node 20's `fetch` can wait for ever on a connection that is killed as it opens.
    const compact = (name) =>
      fetch(`${server.url}/v1/docs/${name}/compact`, { method: 'POST', signal: AbortSignal.timeout(2000) })
    for (let n = 0; !isOver; n++)
      await compact(`d${n % 2}`)
        .then((answer) => answer.text())
        .catch(() => sleep(10))
  })()

  const kills = Number(process.env.LAASIE_KILLS ?? 16)
  for (let kill = 0; kill < kills; kill++) {
    await sleep(Math.random() * 300)
    await server.stop('SIGKILL')
    if (kill % 4 === 0 && ++kill < kills) {
      server.spawn()
      await sleep(Math.random() * 60)
      await server.stop('SIGKILL')
    }
    await server.start()
    clients.forEach((client) => client.reconnect())
    await until(() => clients.every(({ status }) => status === 'connected'))
  }
  isOver = true
  const [written] = await Promise.all([Promise.all(writers), compactor])
  t.diagnostic(`${kills} kills, ${written.reduce((a, b) => a + b)} updates`)
  for (const index of [0, 1]) {
    const { t: head, state } = await server.get(`d${index}`)
    assert.deepEqual(
      [state[`w${index}`], state[`w${index + 2}`], head],
      [written[index], written[index + 2], written[index] + written[index + 2]],
    )
  }
  assert.doesNotMatch(server.log, /ERROR/)
  await server.stop()
  assert.equal(laasie(['verify', '--data', server.data], { timeout: 0 }).status, 0)
})
