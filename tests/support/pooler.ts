// A real PgBouncer in front of a throwaway PostgreSQL.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defer, freePort, scratch, until } from './server.ts'

/** Gives its URL. `wrapper` is a command to run it under. */
export async function pooler(t, postgres, { mode, size = 20, host = '127.0.0.1', wrapper = [] }) {
  const folder = scratch(t)
  const port = await freePort()
  chmodSync(folder, 0o755)
  writeFileSync(join(folder, 'users'), '"postgres" ""\n')
  writeFileSync(
    join(folder, 'settings'),
    `[databases]
* = host=${postgres.host} port=${postgres.port}
[pgbouncer]
listen_addr = ${host}
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = ${join(folder, 'users')}
pool_mode = ${mode}
default_pool_size = ${size}
`,
  )
  const asUser = process.getuid() === 0 ? ['--user', 'nobody'] : []
  const [command, ...args] = [...wrapper, 'pgbouncer', ...asUser, join(folder, 'settings')]
  const child = spawn(command, args, { env: { PATH: `${process.env.PATH}:/usr/sbin` } })
  const exited = once(child, 'exit')
  defer(t, () => (child.kill('SIGKILL'), exited))
  let log = ''
  child.stderr.on('data', (text) => (log += text))
  await until(() => log.includes('process up') || child.exitCode !== null)
  if (child.exitCode !== null) throw new Error(`PgBouncer did not start: ${log}`)
  return `postgres://postgres@${host}:${port}/postgres`
}
