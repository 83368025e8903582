// Triggers and monitors in the real server.

import assert from 'node:assert/strict'
import { dirname } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { configured, entriesBy, expenses, holds, standing, webhookOf } from '../support/automata.ts'
import { balancer, cluster } from '../support/cluster.ts'
import { receiver } from '../support/receiver.ts'
import { laasie, range, scratch, Server, until } from '../support/server.ts'
import { ADMIN, bearer, SECRET, tokenOf } from '../support/tokens.ts'

const withSettings = (files, before, after = '') => ({
  ...files,
  'laasie.toml': before + files['laasie.toml'] + after,
})
const seatsOf = async (server, doc) => Object.keys((await server.get(doc)).state.seats ?? {})
const outputsOf = (hook) => hook.messages.flatMap(({ outputs }) => outputs)

test('1,000 held seats over 100 documents expire exactly once, through kills, unloads and a failover', async (t) => {
  // Its update counts, and has no `require`, so one that ran twice or for a paid seat would show.
  const files = holds('8 seconds')
  files['laasie.toml'] = files['laasie.toml'].replace(/update = ".*"/, 'update = "expired[$event] += 1"')
  const { nodes, ownerOf } = await cluster(t, 3, { ...configured(t, files), LAASIE_UNLOAD_AFTER: '200ms' })
  const url = await balancer(t, nodes)
  const names = range(100).map((n) => `flight-${n}`)
  const post = (doc, body) =>
    until(async () => {
      const request = { method: 'POST', body, headers: { 'idempotency-key': body } }
      return (await fetch(`${url}/v1/docs/${doc}/updates`, request).catch(() => undefined))?.ok
    })
  const hold = (doc, seats) => post(doc, seats.map((seat) => `seats.s${seat} := {by := "kim"}`).join('; '))

  await Promise.all(names.map((doc) => hold(doc, [0, 1, 2, 3, 4, 10, 11])))
  await Promise.all([nodes[0].restart(), ...names.map((doc) => post(doc, 'seats.s10.paid := true'))])
  await Promise.all(names.map((doc) => hold(doc, [5, 6, 7, 8, 9])))
  await until(async () => (await nodes[1].metric('loaded_documents')) === 0)
  // This payment races the timer.
  await Promise.all([nodes[1].restart(), ...names.map((doc) => post(doc, 'seats.s11.paid := true'))])

  const expired = (node) => node.metric('automaton_updates_total{automaton="holds"}')
  await until(async () => (await expired(nodes[2])) > 0)
  const victim = ownerOf('flight-0') ?? nodes[2]
  await victim.stop('SIGKILL')
  const [survivor, other] = nodes.filter((node) => node !== victim)
  await other.restart()
  await until(async () => (await survivor.call('GET', '/v1/automata')).json.automata?.[0].timers === 0)

  for (const doc of names) {
    await until(async () => (await survivor.get(doc)).state?.expired?.s9 > 0)
    const { entries } = await survivor.get(`${doc}/history`)
    const timeOf = (text) => Date.parse(entries.find(({ barql }) => barql.includes(text)).time)
    const late = [10, 11].filter((seat) => timeOf(`s${seat}.paid`) >= timeOf('s0 :=') + 8000)
    const expected = [...range(10), ...late].map((seat) => [`s${seat}`, 1])
    assert.deepEqual((await survivor.get(doc)).state.expired, Object.fromEntries(expected), doc)
    assert.ok(timeOf('expired.s9') >= timeOf('s9 :=') + 8000)

    const { outputs } = await survivor.post(`${doc}/automata/try`, '{"name": "holds"}')
    const live = await entriesBy(survivor, doc, 'holds')
    assert.deepEqual(
      outputs.map(({ value }) => `expired.${value} += 1`),
      live.map(({ barql }) => barql),
    )
  }
})

test('a timer goes through an export, and fires for a document that nobody opens', async (t) => {
  const server = await Server.start(t, { ...configured(t, holds('3 seconds')), LAASIE_UNLOAD_AFTER: '100ms' })
  await server.post('flight-1/updates', 'seats.a := {}; seats.b := {paid := true}; seats.c := {}')
  await server.post('flight-1/updates', 'delete seats.c')
  const { timers } = await standing(server, 'flight-1', (it) => it.t === 2)
  const [{ time }] = (await server.get('flight-1/history')).entries
  assert.deepEqual(timers, [{ time: new Date(Date.parse(time) + 3000).toISOString(), group: ['a'], line: 4 }])

  const file = `${scratch(t)}/all.jsonl`
  assert.equal(laasie(['export', '--url', server.url, file]).status, 0)
  await server.stop('SIGKILL')
  server.data = `${scratch(t)}/data`
  assert.equal(laasie(['import', '--data', server.data, file]).status, 0)
  await server.start()
  await until(async () => (await server.metric('automaton_updates_total{automaton="holds"}')) === 1)
  await until(async () => (await server.metric('loaded_documents')) === 0)
  assert.deepEqual(await seatsOf(server, 'flight-1'), ['b'])
  assert.deepEqual((await standing(server, 'flight-1', (it) => it.t === 3)).findings, [])
})

test('a program that is new or changed catches up on the history, and acts on none of the past', async (t) => {
  const server = await Server.start(t)
  await server.post('flight-1/updates', 'seats.old := {}')
  await sleep(1100)
  server.env = configured(t, holds('1 second'))
  await server.restart()
  await standing(server, 'flight-1', (it) => it.t === 1)

  const install = async (files) => (
    configured(t, files, dirname(server.env.LAASIE_CONFIG)),
    server.restart('SIGTERM')
  )
  await install(holds('1 + 1 days'))
  await server.post('flight-1/updates', 'delete seats.old; seats.new := {}')
  await standing(server, 'flight-1', (it) => it.t === 2 && it.timerCount === 1)
  await install(holds('2 seconds'))
  await until(async () => (await seatsOf(server, 'flight-1')).length === 0)
  assert.deepEqual(
    (await entriesBy(server, 'flight-1', 'holds')).map(({ t }) => t),
    [3],
  )

  await server.post('flight-1/updates', 'seats.erased := {}')
  await standing(server, 'flight-1', (it) => it.timerCount === 1)
  await server.request('DELETE', 'flight-1')
  assert.deepEqual((await server.get('flight-1/automata')).automata, [])
  await server.post('flight-1/updates', 'seats.again := {}')
  assert.deepEqual((await standing(server, 'flight-1', (it) => it.t === 2)).findings, [])
  assert.equal((await entriesBy(server, 'flight-1', 'holds')).length, 1)
})

test('a timer that is running keeps its time when the wait or the program is changed, and none fires twice', async (t) => {
  const counting = (wait, action = '') => {
    const files = holds(wait)
    return {
      'holds.es': files['holds.es'].replace('!>Expired', `${action} $&`),
      'laasie.toml': files['laasie.toml'].replace(/update = ".*"/, 'update = "expired[$event] += 1"'),
    }
  }
  const server = await Server.start(t, configured(t, counting('0 seconds')))
  const times = async (seat) => {
    const { t } = await server.post('flight-1/updates', `seats.${seat} := {}`)
    const { timers } = await standing(server, 'flight-1', (it) => it.t >= t)
    return Object.fromEntries(timers.map(({ group, time }) => [group[0], time]))
  }
  const install = (wait, action?) => (
    configured(t, counting(wait, action), dirname(server.env.LAASIE_CONFIG)),
    server.restart()
  )
  await times('fired')
  await install('2 days')
  const before = await times('long')
  assert.deepEqual(Object.keys(before), ['long'])
  await install('1 millisecond')
  await times('short')
  await until(async () => (await server.get('flight-1')).state.expired.short)
  assert.deepEqual((await standing(server, 'flight-1', (it) => it.t === 5)).timers[0].time, before.long)

  // Each of these makes the state again from the history.
  await install('3 days', 'n = 1;')
  const { later, ...others } = await times('later')
  assert.deepEqual(others, before)
  await install('0 seconds', 'n = 2;')
  assert.deepEqual(await times('last'), { ...before, later })
  await until(async () => (await server.get('flight-1')).state.expired.last)
  assert.deepEqual((await server.get('flight-1')).state.expired, { fired: 1, short: 1, last: 1 })
  const { outputs, events } = await server.post('flight-1/automata/try', '{"name": "holds"}')
  assert.deepEqual(
    outputs.map(({ value }) => value),
    ['fired', 'short', 'last'],
  )
  assert.deepEqual(events, { Held: 5, Paid: 0, Freed: 0 })
  const { warnings } = await server.post('flight-2/automata/try', '{"name": "holds"}')
  assert.match(warnings.at(-1), /nothing was checked/)
})

test("a monitor's violations are kept, counted and sent, and no token can be its author", async (t) => {
  const hook = await receiver(t)
  hook.answer = () => 503
  const files = withSettings(
    expenses(),
    `secret = "${SECRET}"\n`,
    `outputs.error = { webhook = "hook" }\n${webhookOf(hook)}`,
  )
  const server = Object.assign(await Server.start(t, configured(t, files)), { authorization: bearer(ADMIN) })
  const as = (user, update) =>
    server.request('POST', 'team-1/updates', update, bearer(tokenOf(user, 'editor')))
  await as('kim', 'expenses.a := {}; expenses.b := {}')
  await as('kim', 'expenses.a.approved := true')
  await as('lee', 'expenses.b.paid := true')
  assert.equal((await as('automaton:expenses', 'n := 1')).status, 401)

  const { findings, hot } = await standing(
    server,
    'team-1',
    (it) => it.violations === 2 && it.outboxes[0]?.error,
  )
  const brief = ({ t, author, value }) => [t, author, value.state, value.event]
  const expected = [
    [2, 'kim', 'Submitted("a", "kim")', 'approve("a", "kim")'],
    [3, 'lee', 'start', 'pay("b")'],
  ]
  assert.deepEqual(findings.map(brief).reverse(), expected)
  assert.deepEqual(
    hot.map(({ state }) => state),
    ['Submitted("b", "kim")'],
  )
  assert.equal(await server.metric('automaton_violations_total{automaton="expenses"}'), 2)
  assert.deepEqual(
    (await server.post('team-1/automata/try', '{"name": "expenses"}')).outputs,
    findings.reverse(),
  )

  const [listed] = (await server.call('GET', '/v1/webhooks')).json.webhooks
  assert.deepEqual([listed.docs, listed.waitingOutputs, listed.lastError.doc], [null, 2, 'team-1'])
  assert.ok(listed.lagSeconds > 0)
  await until(async () => (await server.metric('webhook_last_error_timestamp_seconds{webhook="hook"}')) > 0)
  assert.match(
    (await server.call('POST', '/v1/webhooks/hook/rewind?since=0')).json.error.message,
    /only outputs/,
  )

  await server.restart()
  hook.answer = () => 204
  await standing(server, 'team-1', (it) => it.outboxes.length === 0)
  assert.deepEqual(outputsOf(hook).map(brief), expected)
  assert.equal(hook.tries[0].outputs[0].id, outputsOf(hook)[0].id)

  // Revoking the payment is one more entry, and paying again is one more violation.
  await server.post('team-1/revoke', '{"timestamps": [3]}')
  await as('ana', 'expenses.b.paid := true')
  assert.deepEqual(brief((await standing(server, 'team-1', (it) => it.violations === 3)).findings[0]), [
    5,
    'ana',
    'start',
    'pay("b")',
  ])
})

test('an automaton waits while its outbox is full, and then loses nothing', async (t) => {
  const hook = await receiver(t)
  hook.answer = () => 503
  const files = withSettings(expenses(), '', `outputs.error = { webhook = "hook" }\n${webhookOf(hook)}`)
  const server = await Server.start(t, configured(t, files))
  const paid = Object.fromEntries(range(10_500).map((n) => [`e${1e5 + n}`, { paid: true }]))
  await server.request('PUT', 'team-1', JSON.stringify({ expenses: paid }))
  const full = await standing(server, 'team-1', (it) => it.waitsFor === 'hook')
  assert.ok(full.violations >= 10_000 && full.violations < 10_100)
  assert.equal(full.findings.length, 1000)
  assert.equal((await server.post('team-1/updates', 'n := 1')).t, 2)

  hook.answer = () => 204
  await server.restart()
  await standing(server, 'team-1', (it) => it.t === 2 && it.outboxes.length === 0)
  assert.deepEqual(
    outputsOf(hook).map(({ value }) => value.event),
    Object.keys(paid).map((id) => `pay("${id}")`),
  )
})

test('automata that feed each other are stopped, and one is resumed', async (t) => {
  const echo = (name, path, update) =>
    `[[automata]]\nname = "${name}"\ndocs = "*"\nprogram = "echo.es"\ninputs.In = { path = "${path}", when = "$new > 0" }\noutputs.Out = { update = '${update}' }\n`
  const files = {
    'echo.es': 'in long In out long Out ( In(n) { !>Out(n); } )*',
    'laasie.toml':
      echo('ping', 'a', 'require limit == null or $event < limit; b := $event + 1') +
      echo('pong', 'b', 'a := $event + 1'),
  }
  const server = await Server.start(t, configured(t, files))
  await server.post('short/updates', 'a := 1; limit := 201')
  await server.post('endless/updates', 'a := 1')
  const { stopped, findings } = await standing(server, 'endless', (it) => it.stopped)
  assert.match(stopped, /answered each other 256 times/)
  assert.match(findings[0].value.message, /it was stopped/)
  assert.match(server.log, /an automaton has been stopped/)
  await until(async () => (await server.metric('automaton_stopped_documents{automaton="ping"}')) === 1)
  assert.equal((await server.get('endless')).t, 257)
  assert.equal((await standing(server, 'short', (it) => it.t === 201)).stopped, null)

  await server.restart()
  await server.post('endless/updates', 'a := 1000; limit := 2002')
  assert.deepEqual(await server.post('endless/automata/ping/resume'), { resumed: true })
  await server.post('endless/updates', 'a := 2000')
  await until(async () => (await server.get('endless')).state.a === 2002)
  assert.equal((await server.get('endless')).t, 261)
})

test('an update that the rules refuse, and a value that does not fit, are recorded as errors', async (t) => {
  const files = holds('0 seconds')
  files['laasie.toml'] += '[[rules]]\ndocs = "*"\npath = "seats.kept"\nvalid = "$new != null"\n'
  const server = await Server.start(t, configured(t, files))
  await server.post('flight-1/updates', 'seats.kept := {}')
  await server.post('flight-2/updates', 'seats := [{}]')
  const message = async (doc) =>
    (await standing(server, doc, (it) => it.errors === 1)).findings[0].value.message
  assert.match(await message('flight-1'), /the update for `Expired` was refused: the rule for seats.kept/)
  assert.match(await message('flight-2'), /`Held` was left out: 0 is not a `string`/)
  await until(() => server.log.includes('an automaton has recorded an error'))

  const inputs = { pay: { path: 'seats.$seat', value: '[$seat, $user]' } }
  const trial = { language: 'daut', source: 'monitor M { pay(id) -> error }', inputs }
  assert.deepEqual((await server.post('flight-1/automata/try', JSON.stringify(trial))).outputs[0].value, {
    code: 8,
    message: '`pay` was left out, because the transitions for `pay` take 1 argument, not 2',
  })
})

test('a mistake in the settings or in a trial is pointed at', async (t) => {
  const mistakes = [
    ['"holds.es"', '"none.es"', /line 4: `program` .*none.es: No such file/],
    ['"holds.es"', '"laasie.toml"', /line 4: `program` .* must end in `.es`/],
    ['inputs.Paid', 'inputs.Payd', /line 6: `inputs.Payd` .* it has Held, Paid, Freed/],
    ['"$new == true"', '"new == true"', /line 6: `inputs.Paid.when` .*\$new/],
    ['value = "$seat"', 'value = "seat"', /line 5: `inputs.Held.value` .* write `\$seat`/],
    ['value = "$seat"', 'vlaue = "$seat"', /line 5: `inputs.Held.vlaue` .* there are path, when, value/],
    ['seats[$event].paid', 'seats[$seat].paid', /line 8: `outputs.Expired.update` .* there is no `\$seat`/],
    ['seats[$event].paid', 'seats[event].paid', /line 8: `outputs.Expired.update` .* write `\$event`/],
    [
      /update = ".*"/,
      'webhook = "none"',
      /line 8: `outputs.Expired.webhook` .* no \[\[webhooks\]\] is named "none"/,
    ],
    [/\{ update.*/, '"delete seats"', /line 8: `outputs.Expired` .* it must be a table/],
    [/^/, 'retention = "0"\n', /`retention` cannot be 0/],
    [/[^]*/, '$&$&', /another automaton is named "holds"/],
  ]
  const start = (files) =>
    laasie(['serve', '--data', scratch(t), '--listen', '127.0.0.1:0'], { env: configured(t, files) }).stderr
  for (const [right, wrong, expected] of mistakes) {
    const files = holds('1 second')
    assert.match(start({ ...files, 'laasie.toml': files['laasie.toml'].replace(right, wrong) }), expected)
  }
  assert.match(start(holds('1 week')), /holds.es: line 4, column 38: expected days/)
  const audit = expenses()
  audit['laasie.toml'] = audit['laasie.toml'].replace(', value = "[$id, $user]"', '')
  assert.match(start(audit), /`inputs.submit` .* take 2 arguments, not 1, so give it a `value`/)

  const server = await Server.start(t)
  const { error } = await server.post(
    'd/automata/try',
    '{"language": "daut", "source": "monitor M {\\n a -> B }"}',
  )
  assert.deepEqual([error.code, error.line, error.column], ['syntax', 2, 7])
  assert.equal((await server.post('d/automata/try', '{"name": "none"}')).error.code, 'not_found')
})

test("the demo's trigger leaves other documents alone, and a server with keys has none", async (t) => {
  const server = await Server.start(t)
  await server.post('board/updates', 'cards.a.value.owner := "kim"')
  await server.post('tried/updates', 'cards.a.value.owner := "kim"; laasieDemo := true')
  await standing(server, 'tried', (it) => it.timerCount === 1)
  assert.deepEqual(await server.get('board/automata'), { t: 1, automata: [] })
  server.env = { LAASIE_SECRET: SECRET }
  await server.restart()
  assert.deepEqual((await server.call('GET', '/v1/automata', undefined, bearer(ADMIN))).json, {
    automata: [],
  })
})
