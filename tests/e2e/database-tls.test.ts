// TLS to the database, with psql as the judge: laasie connects when it does, and as securely.

import assert from 'node:assert/strict'
import { execSync, spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { Postgres, tool } from '../support/cluster.ts'
import { laasie, scratch } from '../support/server.ts'

const CERTIFICATES = `
key() { openssl req -new -nodes -newkey \${3:-ec -pkeyopt ec_paramgen_curve:P-256} -keyout $1.key -subj /CN=$2 -out $1.csr; }
own() { openssl req -x509 -in $1.csr -key $1.key -out $1.crt; }
sign() { echo "$3" > extensions; openssl x509 -req -in $1.csr -CA $2.crt -CAkey $2.key -out $1.crt \${3:+-extfile extensions} $4; }
key root root rsa:2048; own root
key stranger root rsa:2048; own stranger
key middle middle; sign middle root basicConstraints=CA:TRUE; cat root.crt middle.crt > both.crt
key self localhost; own self
key version1 localhost rsa:2048; sign version1 root
key modern other; sign modern root subjectAltName=DNS:localhost
key address 127.0.0.1; sign address root
key misnamed localhost; sign misnamed root subjectAltName=DNS:elsewhere.example
key chained localhost; sign chained middle; cat middle.crt >> chained.crt
key forged localhost; sign forged version1; cat version1.crt >> forged.crt
key expired localhost; sign expired root '' '-days -1'
key weak localhost 'ec -pkeyopt ec_paramgen_curve:P-521'; sign weak root
key client postgres; sign client root
openssl pkey -in client.key -aes256 -passout pass:secret -out locked.key
printf '[ca]\\ndefault_ca=own\\n[own]\\ndatabase=index\\ncrlnumber=number\\ndefault_md=sha256\\n' > ca; : > index; echo 01 > number
ca() { openssl ca -config ca -cert root.crt -keyfile root.key "$@"; }
ca -gencrl -crldays 9 -crl_lastupdate 20200101000000Z -out none.crl
ca -cert middle.crt -keyfile middle.key -gencrl -crldays 9 -out middle.crl
ca -revoke modern.crt; ca -revoke middle.crt; ca -gencrl -crldays 9 -out some.crl
cat none.crl some.crl middle.crl > all.crl; cat none.crl middle.crl > earlier.crl
chmod 600 *.key`

const VARIABLES = { sslmode: 'PGSSLMODE', sslrootcert: 'PGSSLROOTCERT', sslcrl: 'PGSSLCRL' }
const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full']

test('TLS to the database is as with psql', async (t) => {
  const folder = scratch(t)
  execSync(CERTIFICATES, { cwd: folder, shell: 'bash', stdio: 'pipe' })
  const postgres = await new Postgres(t).listen()
  // Reading this fails, and so tells a tool's user whether the connection was encrypted.
  postgres.sql(`CREATE VIEW laasie_format AS
    SELECT (CASE WHEN ssl THEN 'encrypted' ELSE 'plain' END)::integer AS version FROM pg_stat_ssl WHERE pid = pg_backend_pid()`)

  const serve = async (name, rule = 'host all all all trust', ...options) => {
    await postgres.stop()
    const own = (file) => (
      cpSync(`${folder}/${file}`, `${postgres.directory}/${file}`),
      `${postgres.directory}/${file}`
    )
    writeFileSync(`${postgres.directory}/cluster/pg_hba.conf`, `local all all trust\n${rule}\n`)
    const files = name && [`--ssl_cert_file=${own(`${name}.crt`)}`, `--ssl_key_file=${own(`${name}.key`)}`]
    await postgres.listen(files ? ['--ssl=on', `--ssl_ca_file=${own('root.crt')}`, ...files, ...options] : [])
  }
  const attempt = (query, env = {}, host = 'localhost') => {
    const url = `postgres://postgres:hunter2@${host}:${postgres.port}/postgres?${query}`
    const options = { cwd: folder, encoding: 'utf8', env: { PATH: process.env.PATH, HOME: folder, ...env } }
    const said = laasie(['verify', '--database-url', url], options).stderr
    assert.doesNotMatch(said, /hunter2/)
    const outcome = (text) => /"(encrypted|plain)"/.exec(text)?.[1] ?? 'refused'
    const psql = spawnSync(tool('psql'), ['-Xwc', 'TABLE laasie_format', url], options).stderr
    return { said, ours: outcome(said), psql: outcome(psql) }
  }
  const seen = new Set()
  const agrees = (...how) => {
    const { said, ours, psql } = attempt(...how)
    assert.equal(ours, psql, `${JSON.stringify(how)}: ${said}`)
    seen.add(ours)
    return said
  }
  const inEveryMode = (root) => MODES.forEach((mode) => agrees(`sslmode=${mode}&sslrootcert=${root}`))

  for (const name of [
    'self',
    'version1',
    'modern',
    'address',
    'misnamed',
    'chained',
    'forged',
    'expired',
    '',
  ]) {
    await t.test(name ? `with the certificate "${name}"` : 'with no TLS', async () => {
      await serve(name)
      const root = name === 'self' ? 'self.crt' : 'root.crt'
      for (const query of ['', 'sslmode=require', 'sslmode=verify-full']) agrees(query)
      inEveryMode(root)
      agrees(`sslmode=verify-full&sslrootcert=${root}`, {}, '127.0.0.1')
      agrees('sslmode=require&sslrootcert=stranger.crt')
    })
  }
  assert.deepEqual([...seen].sort(), ['encrypted', 'plain', 'refused'])

  await t.test('from variables, and from files in the home directory', async () => {
    await serve('modern')
    for (const root of ['stranger.crt', 'missing.crt']) inEveryMode(root)
    for (const sslcrl of ['none.crl', 'some.crl', 'all.crl']) {
      for (const sslrootcert of ['root.crt', 'stranger.crt']) {
        const parameters = Object.entries({ sslmode: 'verify-full', sslrootcert, sslcrl })
        agrees('', Object.fromEntries(parameters.map(([name, value]) => [VARIABLES[name], value])))
      }
    }
    agrees('sslmode=disable', { PGSSLMODE: 'verify-full' })
    for (const env of [
      { PGSSLMODE: 'maybe' },
      { PGCHANNELBINDING: 'require' },
      { PGGSSENCMODE: 'require' },
    ]) {
      assert.match(agrees('', env), /PGSSLMODE|channel binding|PGGSSENCMODE/)
    }
    agrees('hostaddr=127.0.0.1&sslmode=require')
    for (const root of ['root.crt', 'stranger.crt']) {
      mkdirSync(`${folder}/${root}.home/.postgresql`, { recursive: true })
      cpSync(`${folder}/${root}`, `${folder}/${root}.home/.postgresql/root.crt`)
      for (const PGSSLMODE of MODES) agrees('', { HOME: `${folder}/${root}.home`, PGSSLMODE })
    }
  })

  await t.test('with an intermediate authority that is revoked', async () => {
    await serve('chained')
    for (const [sslcrl, outcome] of [
      ['earlier.crl', /encrypted/],
      ['all.crl', /Revoked/],
    ]) {
      assert.match(agrees(`sslmode=verify-full&sslrootcert=both.crt&sslcrl=${sslcrl}`), outcome)
    }
  })

  await t.test('with rules and versions that the server insists on', async () => {
    await serve('modern', 'hostnossl all all all trust')
    inEveryMode('root.crt')
    await serve('modern', 'hostssl all all all trust', '--ssl_max_protocol_version=TLSv1.2')
    inEveryMode('root.crt')
    agrees('', { PGSSLMINPROTOCOLVERSION: 'TLSv1.3' })
    await serve('version1', 'hostssl all all all cert', '--ssl_max_protocol_version=TLSv1.2')
    for (const query of ['', 'sslcert=client.crt&sslkey=client.key']) agrees(query)
  })

  await t.test('what our library cannot do is named', async () => {
    assert.match(attempt('sslcert=client.crt&sslkey=locked.key&sslpassword=secret').said, /an encrypted key/)
    assert.match(attempt('sslrootcert=client.key').said, /holds no certificates/)
    await serve('weak')
    const { psql, said } = attempt('sslmode=require')
    assert.equal(psql, 'encrypted')
    assert.match(said, /psql may accept more than laasie's TLS library/)
  })
})
