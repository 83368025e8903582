// `laasie run` and `laasie-lens`, and the manual's examples of them.

import assert from 'node:assert/strict'
import { spawn, spawnSync } from 'node:child_process'
import { appendFileSync, writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { configured, expenses, holds } from '../support/automata.ts'
import { blocks } from '../support/docs.ts'
import { binary, defer, laasie, range, root, scratch, Server, until } from '../support/server.ts'
import { ADMIN, bearer, securedServer, tokenOf } from '../support/tokens.ts'

const LENS = `${root}/node_modules/.bin/laasie-lens`
const lens = (args, options) => spawnSync(LENS, args, { encoding: 'utf8', timeout: 60_000, ...options })

function folderOf(t, files) {
  const cwd = scratch(t)
  configured(t, files, cwd)
  return cwd
}

/** The arguments of the command that a page shows, and what it prints. */
function shown(page) {
  const [, command, output] = /^\$ \S+ (.*)\n([^]*)/.exec(blocks(page, 'console')[0])
  return [command.split(' '), output]
}

/** A command that goes on, and what it has printed. */
function started(t, command, args, options) {
  const program = Object.assign(spawn(command, args, options), { printed: '', said: '' })
  defer(t, () => program.kill())
  program.stdout.on('data', (text) => (program.printed += text))
  program.stderr.on('data', (text) => (program.said += text))
  return program
}

test("the manual's triggers and monitors do what it shows", (t) => {
  const events = {
    'events.jsonl': blocks('docs/triggers.md', 'jsonl')[0],
    'events.csv': blocks('docs/monitors.md', 'csv')[0],
  }
  const cwd = folderOf(t, { ...holds('10 minutes'), ...expenses(), ...events })
  for (const [page, extension, status] of [
    ['triggers', 'es', 0],
    ['monitors', 'daut', 1],
  ]) {
    const [args, output] = shown(`docs/${page}.md`)
    const result = laasie(args, { cwd })
    assert.deepEqual([result.stdout, result.status], [output, status])
    for (const program of blocks(`docs/${page}.md`, extension)) {
      writeFileSync(`${cwd}/other.${extension}`, program)
      const { status, stderr } = laasie(['run', `other.${extension}`], { cwd, input: '' })
      assert.deepEqual([status, stderr], [0, ''], program)
    }
  }
})

test('a monitor reads the same events in JSON and in CSV, however the file was saved', (t) => {
  const cwd = folderOf(t, { 'all.daut': 'monitor All { e(a, b) -> error }' })
  const csv = 'e,1,"x, ""y""\nz"\n\ne, 007 ,true\n'
  const json =
    '{"name": "e", "value": [1, "x, \\"y\\"\\nz"]}\n\n{"time": 5, "name": "e", "value": ["007", true]}'
  for (const text of [csv, json, csv.replace(/(?<=^e|1|007 ),/gm, ';')]) {
    for (const input of [
      text,
      `\ufeff${text.replaceAll('\n\n', '\r\n\r')}`,
      Buffer.from(`\ufeff${text}`, 'utf16le'),
    ]) {
      const lines = laasie(['run', 'all.daut'], { cwd, input }).stdout.trim().split('\n')
      assert.deepEqual(
        lines.map((line) => JSON.parse(line).value.event),
        ['e(1, "x, \\"y\\"\\nz")', 'e("007", true)'],
      )
    }
  }
})

test('run says what is wrong with a program or with a line', (t) => {
  const cwd = folderOf(t, {
    ...holds('1 second'),
    ...expenses(),
    'typo.es': 'in {} A\nA() { !>B({}); }',
    'e.csv': '',
  })
  const failure = (args, input?) => {
    const { status, stderr } = laasie(['run', ...args], { cwd, input })
    return (assert.equal(status, 1), stderr)
  }
  assert.equal(
    failure(['typo.es']),
    'error[syntax]: typo.es: line 2, column 9: no `out` declares `B`\n  A() { !>B({}); }\n          ^\n',
  )
  assert.match(failure(['holds.es'], '{"time": 5}\n\n{"time": 4}'), /line 3: the time goes back, from 5 to 4/)
  assert.match(failure(['holds.es'], '{"time": 5, "name"}'), /line 1: column 19: expected `:`/)
  assert.match(failure(['holds.es'], '{"event": "Held"}'), /line 1: expected an object such as/)
  assert.match(failure(['holds.es'], '{"time": "noon"}'), /`time` must be in milliseconds/)
  assert.match(failure(['holds.es', 'e.csv']), /CSV is only for monitors/)
  assert.match(failure(['holds.es', 'none']), /none: No such file/)
  assert.match(failure(['expenses.daut'], 'a,1\nb,"2\n'), /line 2: a quote opens here/)
  assert.match(
    failure(['expenses.daut'], Buffer.from('a,1\nb,gr\xf6\n', 'latin1')),
    /line 2: this is not UTF-8/,
  )
})

test('run warns once of each kind of event that a monitor can only ignore', (t) => {
  const input = 'submit,a,kim,\nsubmit,b,kim,\npay,a,1\naprove,a,lee\n'
  const { status, stderr } = laasie(['run', 'expenses.daut'], { cwd: folderOf(t, expenses()), input })
  assert.equal(status, 0)
  assert.deepEqual(stderr.match(/line .*(?=, so such events are ignored)/g), [
    'line 1: the transitions for `submit` take 2 arguments, not 3',
    'line 3: the transitions for `pay` take 1 argument, not 2',
    'line 4: no transition is for `aprove`',
  ])
})

test('run prints each output while its input is still open', async (t) => {
  const program = started(t, binary, ['run', 'holds.es'], { cwd: folderOf(t, holds('1 second')) })
  program.stdin.write('{"time": 7, "name": "Held", "value": "a"}\n{"time": 2000}\n')
  await until(() => program.printed === '{"time":1007,"name":"Expired","value":"a"}\n')
})

test("the manual's lenses do what it shows, and one follows a history through a restart", async (t) => {
  const [votes, outline] = blocks('docs/lenses.md', 'lens')
  const cwd = folderOf(t, { 'votes.lens': votes, 'outline.lens': outline })
  const input = '{"name": "a", "parts": [{"name": "b"}]}\r\nplain\r\n'
  assert.equal(lens(['outline.lens'], { cwd, input }).stdout, 'a\n  b\n')

  const server = await securedServer(t)
  const vote = (user, update) =>
    server.request('POST', 'poll/updates', update, bearer(tokenOf(user, 'editor')))
  for (const [user, amount] of [
    ['kim', 1],
    ['lee', 1],
    ['lee', 40],
  ])
    await vote(user, `votes.pizza += ${amount}`)
  const [[script, address], output] = shown('docs/lenses.md')
  const args = [script, address.replace(':7470', `:${server.port}`)]
  const env = { ...process.env, LAASIE_TOKEN: ADMIN }
  assert.match(lens(args, { cwd }).stderr, /put an admin's token in LAASIE_TOKEN/)
  assert.equal(lens(args, { cwd, env }).stdout, output)

  const following = started(t, LENS, [...args, '--follow'], { cwd, env })
  await until(() => following.printed)
  await server.restart()
  await vote('ana', 'votes.soup += 2')
  await until(() => following.printed.includes('soup'))
  await server.request('DELETE', 'poll')
  await until(() => following.exitCode === 1)
  assert.equal(following.printed, 'entry 3 adds 40 to pizza\nentry 4 adds 2 to soup\n')
  await until(() => following.said.includes('erased or restored'))
})

test('a lens reads a history of several pages, and follows a file that is emptied', async (t) => {
  const cwd = folderOf(t, {
    'sum.lens': 'var n = 0; when(e.t) { n += e.t } after { print(n) }',
    'none.lens': '',
    log: 'a\nb',
  })
  const server = await Server.start(t)
  const doc = await server.open('d')
  await Promise.all(range(10_001).map(() => doc.increment(['n'])))
  assert.equal(lens(['sum.lens', `${server.url}/v1/docs/d`], { cwd }).stdout, `${(10_001 * 10_002) / 2}\n`)

  const following = started(t, LENS, ['none.lens', 'log', '--follow', '--entries'], { cwd })
  await until(() => following.printed)
  appendFileSync(`${cwd}/log`, 'c\n')
  await until(() => following.printed.includes('bc'))
  writeFileSync(`${cwd}/log`, '{}\n')
  await until(() => following.printed === '{"message":"a"}\n{"message":"bc"}\n{}\n')

  assert.match(lens(['sum.lens', 'none'], { cwd }).stderr, /^error: .*no such file/)
  assert.match(lens(['sum.lens', '.'], { cwd }).stderr, /^error: \. is a folder/)
  assert.match(lens(['sum.lens', `${server.url}/v1/docs/typo`], { cwd }).stderr, /nothing has been written/)
  assert.match(lens(['log', server.url], { cwd }).stderr, /^error: log: line 1, column 1: expected `process`/)
  assert.match(lens(['sum.lens', server.url], { cwd }).stderr, /^error: expected a document's address/)
})
