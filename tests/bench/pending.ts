// How responsive a replica stays with 10,000 pending updates, while another's entries arrive at 200
// a second. Its own updates are held back on the way to the server, as by a very slow uplink.
//
//   LAASIE_BIN=target/release/laasie node --import tsx tests/bench/pending.ts

import { monitorEventLoopDelay } from 'node:perf_hooks'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import WebSocket from 'ws'
import { range, Server, until } from '../support/server.ts'

/** It asks for no parts, so that each frame of updates can be dropped whole. */
class NoUplink extends WebSocket {
  send(frame) {
    if (!frame.startsWith('{"type":"updates"')) super.send(frame.replace(',"parts":true', ''))
  }
}

const workloads = {
  shapes: (doc, n) => doc.set(['shapes', `s${n % 2000}`, 'x'], n),
  typing: (doc, n) => doc.text(['body']).splice(n % 50 === 0 ? 0 : n % 50, 0, 'x'),
}

for (const [name, write] of Object.entries(workloads)) {
  test(name, async (t) => {
    const server = await Server.start(t)
    const [doc, other] = [await server.open('d', server.url, { WebSocket: NoUplink }), await server.open('d')]
    range(10_000).forEach((n) => write(doc, n))
    const [stalls, lags, sent] = [monitorEventLoopDelay({ resolution: 1 }), [], []]
    doc.subscribe(['beat'], (beat) =>
      lags.push(...sent.slice(lags.length, beat + 1).map((at) => performance.now() - at)),
    )
    const before = performance.eventLoopUtilization()
    stalls.enable()
    for (const n of range(1000)) {
      sent.push(performance.now())
      void other.batch(() => (write(other, n), other.set(['beat'], n)))
      await sleep(5)
    }
    await until(() => lags.length === 1000)
    const { utilization } = performance.eventLoopUtilization(before)
    const ms = (nanoseconds) => (nanoseconds / 1e6).toFixed(1)
    t.diagnostic(
      `${doc.pending} pending; the event loop was busy ${(utilization * 100).toFixed(0)}% of the time`,
    )
    t.diagnostic(`its stalls: p99 ${ms(stalls.percentile(99))} ms, longest ${ms(stalls.max)} ms`)
    t.diagnostic(
      `the other's updates showed after a median of ${lags.sort((a, b) => a - b)[500].toFixed(0)} ms`,
    )
  })
}
