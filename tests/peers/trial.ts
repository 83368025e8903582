// One system's server on a fresh directory, with its clients.
//
// A system has `command(trial)`, which gives its server's command line, and `join(url, name, isText)`,
// which gives a replica. Its `prepare(trial)` may start a database.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { defer, freePort, scratch, until } from '../support/server.ts'

export class Trial {
  replicas = []

  constructor(system) {
    // What the tests' helpers need of a test.
    Object.assign(this, { system, t: { after: (end) => (this.end = end) } })
    this.directory = scratch(this.t)
  }

  async start() {
    this.port = await freePort()
    await this.system.prepare?.(this)
    defer(this.t, () => this.kill())
    await this.launch()
    return this
  }

  async launch() {
    const [program, ...args] = this.system.command(this).map(String)
    this.server = spawn(program, args, { stdio: 'ignore' })
    this.exited = once(this.server, 'exit')
    const isListening = () => {
      const probe = connect(this.port, '127.0.0.1')
      return once(probe, 'connect').then(() => probe.destroy(), Function.prototype)
    }
    await Promise.race([until(isListening), this.exited])
  }

  /** The server gets no chance to save, and its clients none to send again. */
  async kill() {
    this.server?.kill('SIGKILL')
    for (const replica of this.replicas.splice(0)) replica.leave()
    await this.exited
  }

  async join(name, { isText = false, url = `http://127.0.0.1:${this.port}` } = {}) {
    const replica = await this.system.join(url.replace('http', 'ws'), name, isText)
    this.replicas.push(replica)
    return replica
  }

  /** The server's so far, and its database's. */
  get cpuSeconds() {
    return [this.server, this.postgres?.process].reduce(
      (sum, process) => sum + (process ? ticks(process.pid) / 100 : 0),
      0,
    )
  }

  get peakMegabytes() {
    return Number(proc(this.server.pid, 'status').match(/^VmHWM:\s*(\d+)/m)[1]) / 1024
  }
}

function proc(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8')
  } catch {
    return ''
  }
}

/** Of a process, the children that it has waited for, and those that live. */
function ticks(pid) {
  const times = proc(pid, 'stat').split(') ').at(-1).split(' ').slice(11, 15).map(Number)
  const children = proc(pid, `task/${pid}/children`).match(/\d+/g) ?? []
  return [...times, ...children.map(ticks)].reduce((sum, each) => sum + each, 0)
}
