import assert from 'node:assert/strict'
import { test } from 'node:test'
import { undoManager } from 'laasie/undo'
import { cable } from '../support/cable.ts'
import { rawSocket, recording } from '../support/frames.ts'
import { until } from '../support/server.ts'
import { bearer, securedServer, tokenOf } from '../support/tokens.ts'

const ROLES = `
[roles.staff]
write = ["id"]
hide = ["vault", "reviews.*", "people.*.notes"]
except = ["reviews.$user"]
mask = { "people.*.salary" = "id - id % 1000" }`

test('no planted secret is in any byte sent to a restricted user', async (t) => {
  const server = await securedServer(t, ROLES)
  const [token, received] = [tokenOf('kim', 'staff'), []]
  const options = { token, WebSocket: recording(received) }
  const http = async (...request) => {
    const { json, text } = await server.request(request[0], request[1], request[2], bearer(token))
    received.push(text)
    return json
  }
  const start = {
    ballast: 'x'.repeat(3000),
    vault: { SECRET_KEY: 'SECRET' },
    people: { lee: { salary: 51_777, notes: 'SECRET' } },
  }
  await server.request('PUT', 'd', JSON.stringify(start))
  const wire = await cable(server)
  const [live, away] = [
    await server.open('d', server.url, options),
    await server.open('d', wire.url, options),
  ]
  const views = ['id', 'people', 'vault', 'sum(people.*.salary)', 'reviews', 'vault.k + 1'].map(
    (expression) => server.connect(server.url, options).view('d', expression),
  )
  await Promise.all(views.map(({ ready }) => ready))
  wire.unplug()

  const updates = [
    'vault.k := "SECRET"; title := "open"',
    'reviews.SECRET_NAME := "SECRET"; reviews.kim := "mine"',
    'people.max := {salary := 62777, notes := "SECRET"}',
    'people.lee.notes ~= [["SECRET_AGENT", 0, "SECRET"]]; people.lee.notes := "SECRET 2"',
    'require vault.k == "SECRET"; people.*.salary += 1000',
    'if vault.SECRET_KEY == "SECRET" then flag := true',
    'people := map people using id << {notes := "SECRET 3"}',
  ]
  for (const update of updates) assert.ok((await server.post('d/updates', update)).t, update)
  await server.post('d/compact')
  wire.plug()
  await until(() => away.timestamp === 8)
  wire.unplug()
  await server.request('PUT', 'd/versions/v?at=3')
  await server.post('d/versions/v/restore')
  await server.post('d/revoke', '{"timestamps": [9]}')
  await server.post('d/compact')

  // A combiner applies to the real value, and is not mistaken for its effect on the masked one.
  await live.increment(['people', 'lee', 'salary'], 100)
  assert.equal(live.get(['people', 'lee', 'salary']), 52_000)
  await live.increment(['people', 'lee', 'salary'], 900)
  assert.equal((await server.get('d')).state.people.lee.salary, 53_777)
  const naming = [
    'x := vault',
    'require vault.k == "a"',
    'if people.lee.salary > 5 then x := 1',
    'x := id',
    'x := {a := 1 / vault.k, b := 1}.b',
  ]
  for (const update of naming) await assert.rejects(live.update(update), { code: 'forbidden' }, update)
  for (const update of ['reviews.* += 1', 'vault.*.x := 1'])
    await assert.rejects(live.update(update), { code: 'type' })
  assert.equal((await http('POST', 'd/updates', 'vault.* += 1')).error.path, undefined)

  wire.plug()
  const { t: head } = await server.get('d')
  await until(() => away.timestamp === head && views[3].value === 116_000)
  const people = { lee: { salary: 53_000 }, max: { salary: 63_000 } }
  const masked = { ballast: start.ballast, title: 'open', flag: true, reviews: { kim: 'mine' }, people }
  const fresh = await server.open('d', server.url, options)
  for (const state of [live.state, away.state, fresh.state, views[0].value, (await http('GET', 'd')).state])
    assert.deepEqual(state, masked)
  for (let at = 0; at <= head; at++)
    await Promise.all([http('GET', `d?at=${at}`), http('GET', `d?at=${at}&view=[vault, id]`)])
  for (const route of ['log', 'history', 'versions/v'])
    assert.equal((await http('GET', `d/${route}`)).error.code, 'forbidden')

  assert.ok(received.some(({ replay }) => replay?.length > 0) && received.some(({ snapshot }) => snapshot))
  assert.doesNotMatch(
    JSON.stringify(received, (key, value) => (key === 'epoch' ? undefined : value)),
    /SECRET|\d\d777|52877/,
  )
})

test('a replica whose role has changed gets a snapshot', async (t) => {
  const server = await securedServer(t, ROLES)
  await server.request('PUT', 'd', JSON.stringify({ vault: 1, ballast: 'x'.repeat(500) }))
  const open = async (role, position = {}) =>
    (await rawSocket(server, { token: tokenOf('kim', role) })).ask({
      type: 'open',
      channel: 1,
      doc: 'd',
      replica: 'r',
      ...position,
    })
  const { epoch, t: at } = await open('staff')
  assert.deepEqual((await open('staff', { epoch, t: at })).replay, [])
  assert.equal((await open('reader', { epoch, t: at })).snapshot.vault, 1)
})

test('a role undoes and redoes its edits of an exception inside what is hidden', async (t) => {
  const roles = '[roles.clerk]\nwrite = ["cases"]\nhide = ["cases"]\nexcept = ["cases.*.title"]'
  const server = await securedServer(t, roles)
  await server.request('PUT', 'd', JSON.stringify({ cases: { c: { body: 'SECRET' } } }))
  const doc = await server.openAs(tokenOf('kim', 'clerk'))
  const undo = undoManager(doc)
  const real = async () => (await doc.synced(), (await server.get('d')).state.cases.c)
  await doc.set(['cases', 'c', 'title'], 'T')
  assert.deepEqual([undo.undo(), await real()], [true, { body: 'SECRET' }])
  assert.deepEqual([undo.redo(), await real()], [true, { body: 'SECRET', title: 'T' }])
})

test('a masked role undoes its own edits beside what it cannot see, and destroys none of that', async (t) => {
  const server = await securedServer(t, ROLES)
  const start = { people: { lee: { name: 'Lee', team: 'a', salary: 51_777, notes: 'SECRET', votes: 2 } } }
  await server.request('PUT', 'd', JSON.stringify(start))
  const doc = await server.openAs(tokenOf('kim', 'staff'))
  const undo = undoManager(doc, { groupMs: 0 })
  const refusals = []
  doc.on('refused', ({ code }) => refusals.push(code))
  const real = async () => (await doc.synced(), (await server.get('d')).state)

  for (const edit of [
    'people.lee.name := "X"',
    'delete people.lee.team',
    'people.lee.name ~= [["kim", 0, "Dr ", null]]',
    'people.lee.votes += 1',
    'people.lee.salary += 100',
    'people.lee.salary += 2000',
    'people.max := {name := "Max", salary := 50000, notes := "n"}',
    'people.ada := {name := "Ada", salary := 1234}',
    'reviews.kim := "mine"',
  ]) {
    for (const isConfirmedFirst of [true, false]) {
      const written = doc.update(edit.replace('"kim", 0', `"kim${isConfirmedFirst}", 0`))
      if (isConfirmedFirst) await written
      assert.equal(undo.undo(), true, edit)
      assert.deepEqual({ ...(await real()), reviews: {} }, { ...start, reviews: {} }, edit)
    }
  }
  const ada = { name: 'Ada', salary: 1234, notes: 'n' }
  await doc.set(['people', 'ada'], ada)
  for (let round = 0; round < 2; round++) {
    assert.deepEqual([undo.undo(), (await real()).people.ada], [true, undefined])
    assert.deepEqual([undo.redo(), (await real()).people.ada], [true, ada])
  }
  undo.undo()
  assert.deepEqual(refusals, [])

  // It cannot bring back what it never saw, and says so.
  await doc.delete(['people', 'lee'])
  undo.undo()
  assert.deepEqual([(await real()).people, refusals], [{}, ['forbidden']])
})
