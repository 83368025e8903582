import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { laasie, scratch, Server } from '../support/server.ts'

const failure = ({ status, stdout, stderr }) => (assert.deepEqual([status, stdout], [1, '']), stderr)

test('eval prints JSON, or an error with its code and place', (t) => {
  const file = `${scratch(t)}/input.json`
  writeFileSync(file, Buffer.from('\ufeff{"n": 2}\r\n', 'utf16le'))
  assert.equal(laasie(['eval', '--', 'votes.pizza += 1']).stdout, '{"votes":{"pizza":1}}\n')
  assert.equal(laasie(['eval', '--input', file, '--', '-n']).stdout, '-2\n')
  assert.equal(laasie(['eval', '--input', '-', '--', 'id + 1'], { input: '41' }).stdout, '42\n')
  const mend =
    'error[syntax]: line 1, column 3: write `:=` to set a value, or `==` to compare\n  a = 1\n    ^\n'
  assert.equal(failure(laasie(['eval', '--', 'a = 1'])), mend)
  assert.match(failure(laasie(['eval', '--', 'require false'])), /^error\[precondition\]/)
  assert.match(
    failure(laasie(['eval', '--input', '-', 'id'], { input: '{' })),
    /^error\[syntax\]: standard input: line 1/,
  )
  assert.match(failure(laasie(['eval', '--input', `${file}.missing`, 'id'])), /^error\[input\]: .*missing/)
})

test('explain gives point updates, and verdicts with their reasons', () => {
  assert.match(
    laasie(['explain', 'id << {A := id.A + 1}']).stdout,
    /1\. A \+= 1\n +target A, combiner \+=, reads A/,
  )
  const { stdout } = laasie(['explain', 'a.x := 1', 'b := a; a := {}'])
  assert.match(stdout, /they commute: no\n {2}the first writes a.x, and the second reads a\n/)
  assert.match(stdout, /the second subsumes the first: no\n {2}it reads a/)
  assert.match(laasie(['explain', 'n += 1', 'n -= 2']).stdout, /they commute: yes, on safe integers/)
})

test('eval knows a user, and explain warns of names that read nothing', () => {
  assert.equal(laasie(['eval', '--user', 'kim', '--', 'votes[$user] += 1']).stdout, '{"votes":{"kim":1}}\n')
  const warnings = (program, input?) =>
    laasie(['explain', ...(input ? ['--input', '-'] : []), program], { input }).stderr
  assert.match(warnings('title := Hello'), /^warning: .*write `"Hello"`/)
  assert.equal(warnings('title := Hello', '{"Hello": 1}'), '')
  const state = '{"limit": 1, "cards": {"a": {"n": 2}}}'
  assert.match(warnings('big := filter cards using n > limit', state), /^warning: `limit` .*`\$doc\.limit`/)
  assert.equal(warnings('big := filter cards using n > $doc.limit', state), '')
})

test('serve says why it cannot start', async (t) => {
  const [server, directory] = [await Server.start(t), scratch(t)]
  const serve = (...args) => failure(laasie(['serve', ...args], { cwd: directory }))
  const configured = (toml) => (writeFileSync(`${directory}/c.toml`, toml), serve('--config', 'c.toml'))
  assert.match(serve('--listen', '0.0.0.0:0'), /set `secret` or `jwks`, or pass --insecure/)
  assert.match(serve('--listen', `127.0.0.1:${server.port}`), /is in use; choose another with --listen/)
  assert.match(serve('--data', server.data, '--listen', '127.0.0.1:0'), /another laasie process is using it/)
  assert.match(
    configured('retension = "1d"'),
    /c.toml: retension: there is no such setting; there are .*retention/,
  )
  assert.match(configured('[roles.a]\nwirte = []'), /roles: unknown field `wirte`/)
  assert.match(configured('[roles.a]\nwrite = ["a b"]'), /roles: a: "a b" is not a path/)
  assert.match(configured('[invariants]\n"*" = ["a = 1"]'), /invariants: "a = 1": line 1, column 3/)
  assert.match(serve('--advertise', 'a:1'), /`advertise` is for servers that share a `database_url`/)
  assert.match(
    serve('--database-url', `postgres://kim@/db?host=${directory}`),
    /cannot use the database "db" at/,
  )
  assert.equal(laasie(['serve', '--database-url', ''], { cwd: directory }).status, 2)
  assert.match(configured('secret = "short"'), /at least 32 bytes/)
  assert.doesNotMatch(configured('secret = "hunter2'), /hunter2/)
  assert.match(configured('jwks = "ftp://127.0.0.1/keys"'), /must be https/)
  assert.match(configured('horizon = 30'), /horizon: expected "0", "forever" or a time/)
  assert.match(failure(laasie(['verify', '--data', `${directory}/none`])), /holds no laasie data/)
  assert.equal(await server.stop('SIGTERM'), 0)
})
