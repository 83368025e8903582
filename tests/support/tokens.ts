// Tokens made without the server's help, and a server that asks for them.

import { createHmac, sign } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { scratch, Server } from './server.ts'

export const SECRET = 'a secret that is used only by the tests'
const part = (json) => Buffer.from(JSON.stringify(json)).toString('base64url')

export function jwt(claims, { key = SECRET, ...header } = {}) {
  const signed = `${part({ alg: 'HS256', ...header })}.${part({ exp: Date.now() / 1000 + 3600, ...claims })}`
  const signature =
    typeof key === 'string'
      ? createHmac('sha256', key).update(signed).digest()
      : sign(header.alg === 'EdDSA' ? null : `sha${header.alg.slice(2)}`, Buffer.from(signed), {
          key,
          dsaEncoding: 'ieee-p1363',
        })
  return `${signed}.${signature.toString('base64url')}`
}

export const tokenOf = (sub, role, claims = {}) => jwt({ sub, laasie: { roles: { '*': role } }, ...claims })
export const ADMIN = jwt({ sub: 'root', laasie: { admin: true } })
export const bearer = (token) => (token ? { authorization: `Bearer ${token}` } : { authorization: '' })

/** Its own requests are the admin's. */
export async function securedServer(t, toml = '', env = {}) {
  const file = `${scratch(t)}/laasie.toml`
  writeFileSync(file, `secret = "${SECRET}"\n${toml}`)
  const server = await Server.start(t, { LAASIE_CONFIG: file, ...env })
  return Object.assign(server, {
    authorization: bearer(ADMIN),
    openAs: (token, name = 'd', options = {}) => server.open(name, server.url, { token, ...options }),
  })
}

/** A write's code of refusal, or `ok`. */
export const outcome = (write) =>
  write.then(
    () => 'ok',
    ({ code }) => code,
  )
