// Public keys and tokens, as issuers make them.

import assert from 'node:assert/strict'
import { execFile, execSync } from 'node:child_process'
import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import * as http from 'node:http'
import * as https from 'node:https'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { rawSocket } from '../support/frames.ts'
import { binary, defer, freePort, scratch, Server, until } from '../support/server.ts'
import { bearer, jwt, securedServer, tokenOf } from '../support/tokens.ts'

const KINDS = {
  RS256: ['rsa', { modulusLength: 2048 }],
  ES256: ['ec', { namedCurve: 'P-256' }],
  ES384: ['ec', { namedCurve: 'P-384' }],
  EdDSA: ['ed25519'],
}
const CLAIMS = { sub: 'kim', laasie: { admin: true } }

const newKey = (alg, kid?) => ({ alg, kid, ...generateKeyPairSync(...KINDS[alg]) })
const signed = ({ alg, kid, privateKey: key }, claims = {}) =>
  jwt({ ...CLAIMS, ...claims }, { alg, kid, key })
const status = async (server, key, claims?) =>
  (await server.request('GET', 'd', undefined, bearer(signed(key, claims)))).status

async function listen(t, server, port = 0) {
  await once(server.listen(port, '127.0.0.1'), 'listening')
  defer(t, () => server.close().closeAllConnections())
  return server.address().port
}

/** Answers with the public halves of `issuer.keys`. */
const publishing = (issuer) => (_, response) => {
  const keys = issuer.keys.map(({ kid, publicKey }) => ({ kid, ...publicKey.export({ format: 'jwk' }) }))
  response.end(JSON.stringify({ keys }))
}

async function serverOf(t, issuer, env = {}) {
  const port = await listen(t, http.createServer(publishing(issuer)))
  return Server.start(t, { LAASIE_JWKS: `http://127.0.0.1:${port}/`, ...env })
}

test('public keys come from a JWKS, which is read again for a new key', async (t) => {
  const keys = ['RS256', 'ES256', 'EdDSA'].map((alg) => newKey(alg, alg))
  const issuer = { keys: keys.slice(0, 2) }
  const server = await serverOf(t, issuer, { LAASIE_ISSUER: 'us', LAASIE_AUDIENCE: 'app' })
  const ours = (key, changes = {}) => status(server, key, { iss: 'us', aud: 'app', ...changes })

  assert.deepEqual(await Promise.all(keys.map((key) => ours(key))), [200, 200, 401])
  for (const changes of [
    { iss: 'them' },
    { aud: 'other' },
    { aud: undefined },
    { exp: undefined },
    { sub: '' },
  ])
    assert.equal(await ours(keys[0], changes), 401)
  const publicAsSecret = keys[0].publicKey.export({ format: 'pem', type: 'spki' })
  assert.equal(await ours({ alg: 'HS256', kid: 'RS256', privateKey: publicAsSecret }), 401)
  issuer.keys = keys.slice(1)
  await until(async () => (await ours(keys[2])) === 200)
  assert.equal(await ours(keys[0]), 401)
})

test('the last key can be withdrawn too', async (t) => {
  const key = newKey('ES256', 'only')
  const issuer = { keys: [key] }
  const server = await serverOf(t, issuer)
  assert.equal(await status(server, key), 200)
  issuer.keys = []
  // A key that it lacks has the set read again, which spares this test five minutes.
  const unknown = newKey('ES256', 'unknown')
  await until(async () => (await status(server, unknown)) === 401 && (await status(server, key)) === 401)
})

test('a token with no `kid` is tried against each key that fits', async (t) => {
  const keys = ['ES384', 'RS256', 'ES256', 'EdDSA', 'RS256', 'ES256'].map((alg, n) => newKey(alg, `k${n}`))
  const server = await serverOf(t, { keys })
  for (const key of keys) assert.equal(await status(server, { ...key, kid: undefined }), 200, key.kid)
  assert.equal(await status(server, newKey('ES256')), 401)
  const expired = signed({ ...keys.at(-1), kid: undefined }, { exp: 1 })
  assert.match((await server.request('GET', 'd', undefined, bearer(expired))).json.error.message, /expired/)
})

test('an issuer that is down at start delays its users, and loses none of their edits', async (t) => {
  const key = newKey('ES256', 'k')
  const port = await freePort()
  const server = await Server.start(t, { LAASIE_JWKS: `http://127.0.0.1:${port}/` })
  assert.equal(await status(server, key), 503)
  const write = server
    .connect(server.url, { token: signed(key) })
    .open('d')
    .set(['a'], 1)
  await listen(t, http.createServer(publishing({ keys: [key] })), port)
  assert.equal(await write, 1)
})

const CERTIFICATES = `
key() { openssl req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout $1.key -subj /CN=$1 -out $1.csr; }
key root; openssl req -x509 -in root.csr -key root.key -out root.crt
key localhost; echo subjectAltName=DNS:localhost > extensions
openssl x509 -req -in localhost.csr -CA root.crt -CAkey root.key -extfile extensions -out localhost.crt`

test("a private authority among the system's roots is trusted, for keys and for `export --url`", async (t) => {
  const folder = scratch(t)
  execSync(CERTIFICATES, { cwd: folder, shell: 'bash', stdio: 'pipe' })
  const tls = { key: readFileSync(`${folder}/localhost.key`), cert: readFileSync(`${folder}/localhost.crt`) }
  const direct = { NO_PROXY: '*', no_proxy: '*' }
  const trusting = { ...direct, SSL_CERT_FILE: `${folder}/root.crt` }

  const key = newKey('ES256', 'k')
  const LAASIE_JWKS = `https://localhost:${await listen(t, https.createServer(tls, publishing({ keys: [key] })))}/`
  const wary = await Server.start(t, { LAASIE_JWKS, ...direct })
  assert.equal(await status(wary, key), 503)
  await until(() => /cannot read the keys yet.*UnknownIssuer/.test(wary.log))
  const server = await Server.start(t, { LAASIE_JWKS, ...trusting })
  assert.equal(await status(server, key), 200)

  const proxy = https.createServer(tls, ({ url, headers }, response) =>
    http.get(server.url + url, { headers }, (answer) => answer.pipe(response.writeHead(answer.statusCode))),
  )
  const args = ['export', '--url', `https://localhost:${await listen(t, proxy)}`]
  const exported = (env) => promisify(execFile)(binary, args, { env: { LAASIE_TOKEN: signed(key), ...env } })
  assert.match((await exported(trusting)).stdout, /^\{"laasieExport":1\}/)
  await assert.rejects(exported(direct), /UnknownIssuer/)
})

test('a token that is too large for `hello` is told so', async (t) => {
  const server = await securedServer(t)
  const sized = (bytes) => tokenOf('kim', 'editor', { groups: 'x'.repeat((bytes / 4) * 3) })
  assert.equal((await rawSocket(server, { token: sized(60_000) })).welcome.type, 'welcome')
  for (const bytes of [66_000, 2_000_000]) {
    const { error } = (await rawSocket(server, { token: sized(bytes) })).welcome
    assert.deepEqual([error.code, error.limit], ['limit', 'token_size'])
  }
  const errors = []
  server.connect(server.url, { token: sized(66_000) }).on('error', (error) => errors.push(error))
  await until(() => errors.length > 0)
  assert.match(errors[0].message, /the token is too large/)
})
