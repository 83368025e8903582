// A throwaway PostgreSQL, nodes that share it, and a load balancer in front of them.

import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { defer, freePort, range, root, scratch, Server, until } from './server.ts'

const script = join(root, 'tests/postgres')

/** One of PostgreSQL's programs. */
export const tool = (name) => join(execFileSync(script, { encoding: 'utf8' }).trim(), name)

export class Postgres {
  host = '127.0.0.1'
  port = 5432
  /** A command to run it under. */
  wrapper = []

  constructor(t) {
    Object.assign(this, { t, directory: scratch(t) })
    defer(t, () => this.stop('SIGQUIT'))
  }

  get url() {
    return `postgres://postgres@/postgres?host=${this.directory}&port=${this.port}`
  }

  /** Options are PostgreSQL's own, and hold for later starts too. */
  async start(options = this.options ?? []) {
    this.options = options
    const [command, ...args] = [...this.wrapper, script, this.directory, ...options]
    this.process = spawn(command, args)
    this.exited = once(this.process, 'exit')
    let log = ''
    this.process.stderr.on('data', (text) => (log += text))
    await until(() => log.includes('ready to accept') || this.process.exitCode !== null)
    if (this.process.exitCode !== null) throw new Error(`PostgreSQL did not start: ${log}`)
    return this
  }

  /** Starts it with a TCP port too. */
  async listen(options = []) {
    if (this.port === 5432) this.port = await freePort()
    return this.start(['-h', this.host, '-p', `${this.port}`, ...options])
  }

  /** SIGQUIT is a crash. */
  async stop(signal = 'SIGINT') {
    this.process?.kill(signal)
    await this.exited
  }

  sql(input, url = this.url) {
    const options = { input, encoding: 'utf8', stdio: 'pipe' }
    return execFileSync(tool('psql'), ['-XAtq', '--set', 'ON_ERROR_STOP=1', url], options).trim()
  }

  /** How many laasie has open. */
  connections() {
    return Number(this.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'laasie'"))
  }

  /** A psql that reads its standard input. */
  session() {
    const session = spawn(tool('psql'), ['-XAt', this.url])
    defer(this.t, () => session.kill())
    return session
  }
}

export async function cluster(t, count = 3, env = {}) {
  const postgres = await new Postgres(t).start()
  const join = (own = {}) => Server.start(t, { LAASIE_DATABASE_URL: postgres.url, ...env, ...own })
  const nodes = await Promise.all(range(count).map(() => join()))
  await Promise.all(nodes.map(ready))
  const ownerOf = (name) => {
    const address = postgres.sql(
      `SELECT address FROM laasie_leases JOIN laasie_nodes ON id = node WHERE document = '${name}'`,
    )
    return nodes.find(({ url }) => url === `http://${address}`)
  }
  return { postgres, nodes, ownerOf, join }
}

export const ready = (node) => until(async () => (await fetch(`${node.url}/readyz`)).ok)

/** Gives each connection to the next node in turn, whether or not that is up. */
export async function balancer(t, nodes) {
  const sockets = new Set()
  let turn = 0
  const relay = createServer((near) => {
    const far = connect(nodes[turn++ % nodes.length].port, '127.0.0.1')
    for (const socket of [near, far]) {
      sockets.add(socket.setNoDelay())
      socket.on('error', () => {}).on('close', () => [near, far].forEach((end) => end.destroy()))
    }
    near.pipe(far).pipe(near)
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  defer(t, () => {
    sockets.forEach((socket) => socket.destroy())
    relay.close()
  })
  return `http://127.0.0.1:${relay.address().port}`
}
