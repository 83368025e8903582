// Killing a process cannot show a missing fsync, since the kernel still holds the data. strace can.

import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { test } from 'node:test'
import { defer, range, scratch, Server } from '../support/server.ts'

test(
  'an update is written and synced before anyone hears of it',
  { skip: process.platform !== 'linux' },
  async (t) => {
    const trace = `${scratch(t)}/trace`
    const calls = 'trace=pwrite64,fdatasync,sync_file_range,write,writev,sendto,sendmsg'
    const server = await Server.start(t, {}, ['strace', '-f', '-y', '-s', '8192', '-e', calls, '-o', trace])
    const traced = Number(
      readFileSync(`/proc/${server.process.pid}/task/${server.process.pid}/children`, 'utf8'),
    )
    let isRunning = true
    const stop = () => isRunning && ((isRunning = false), process.kill(traced, 'SIGKILL'), server.exited)
    defer(t, stop)

    const [writer] = [await server.open('d'), await server.open('d')]
    for (const n of range(20)) await writer.set(['a'], `marker-${n}-`)
    await server.request('PUT', 'large', JSON.stringify({ text: 'x'.repeat(3 << 20) }))
    await stop()

    const lines = readFileSync(trace, 'utf8').split('\n')
    const after = (start, pattern) => lines.findIndex((line, index) => index > start && pattern.test(line))
    for (const n of range(20)) {
      const written = after(-1, new RegExp(`write\\(\\d+<.*/journal>.*marker-${n}-`))
      const began = after(written, /fdatasync\(\d+<.*\/journal>/)
      const synced = after(began - 1, /fdatasync.*= 0$/)
      const told = after(-1, new RegExp(`\\(\\d+<(socket|TCP).*marker-${n}-`))
      assert.ok(
        0 <= written && written < began && began <= synced && synced < told,
        `${n}: ${[written, began, synced, told]}`,
      )
    }

    // Whichever thread writes to sled goes on to sync it, and with the real call.
    const ofSled = lines.flatMap((line, index) => (/pwrite64\(\d+<.*\/sled\/db>/.test(line) ? [index] : []))
    assert.ok(ofSled.length > 0)
    assert.equal(after(-1, /sync_file_range/), -1)
    for (const written of ofSled) {
      const thread = lines[written].split(' ')[0]
      assert.ok(
        after(written, new RegExp(`^${thread} +fdatasync\\(\\d+<.*/sled/db>`)) > 0,
        lines[written].slice(0, 99),
      )
    }
    assert.deepEqual(readdirSync(`${server.data}/sled/blobs`), [])
  },
)
