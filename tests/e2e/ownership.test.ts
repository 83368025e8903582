// Nobody acts as another user, and a refused request changes nothing.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { rawSocket } from '../support/frames.ts'
import { until } from '../support/server.ts'
import { bearer, securedServer, tokenOf } from '../support/tokens.ts'

const KIM = tokenOf('kim', 'editor')
const EVE = tokenOf('eve', 'reader')
const OPEN = { type: 'open', channel: 1, doc: 'd', replica: 'r' }
const WRITE = { type: 'updates', channel: 1, seq: 1, updates: ['n += 1'] }

const exported = async (server) =>
  (await fetch(`${server.url}/v1/export`, { headers: server.authorization })).text()

test('a replica, and an idempotency key, belong to their user', async (t) => {
  const server = await securedServer(t)
  const sockets = await Promise.all(
    ['kim', 'lee'].map((user) => rawSocket(server, { token: tokenOf(user, 'editor') })),
  )
  const open = { type: 'open', channel: 1, doc: 'd', replica: 'r' }
  await sockets[0].ask(open)
  assert.match((await sockets[1].ask(open)).error.message, /belongs to another user/)
  assert.equal((await sockets[0].ask({ type: 'updates', channel: 1, seq: 1, updates: ['n += 1'] })).t, 1)
  assert.equal(
    (await sockets[1].ask({ type: 'token', token: tokenOf('kim', 'editor') })).error.code,
    'forbidden',
  )
  const post = async (user) =>
    (
      await server.request('POST', 'd/updates', 'n += 1', {
        ...bearer(tokenOf(user, 'editor')),
        'idempotency-key': 'k',
      })
    ).json.t
  assert.deepEqual([await post('kim'), await post('lee'), await post('kim')], [2, 3, 2])
})

test("an id that was shown in presence stays its user's, though the document is empty", async (t) => {
  const server = await securedServer(t)
  const kim = await rawSocket(server, { token: KIM })
  await kim.ask(OPEN)
  const eve = await rawSocket(server, { token: EVE })
  await eve.ask({ ...OPEN, replica: 'eve' })
  kim.send({ type: 'presence', channel: 1, state: { x: 1 } })
  const [{ replica }] = (await eve.next()).peers

  await server.restart()
  const thief = await rawSocket(server, { token: EVE })
  assert.equal((await thief.ask({ ...OPEN, replica })).error.code, 'forbidden')
  const back = await rawSocket(server, { token: KIM })
  await back.ask(OPEN)
  assert.deepEqual((await back.ask(WRITE)).outcomes, [{ seq: 1, count: 1, t: 1 }])
})

test('whoever takes an id after an erase does not keep its user out', async (t) => {
  const server = await securedServer(t)
  const kim = await rawSocket(server, { token: KIM })
  await kim.ask(OPEN)
  const { epoch, t: at } = await kim.ask(WRITE)
  kim.socket.terminate()
  await server.request('DELETE', 'd')
  const eve = await rawSocket(server, { token: EVE })
  assert.equal((await eve.ask({ ...OPEN, settled: 500 })).type, 'opened')

  // Each time, the update that was made offline is applied once.
  for (let visit = 0; visit < 2; visit++) {
    const back = await rawSocket(server, { token: KIM })
    await back.ask({ ...OPEN, epoch, t: at, settled: 1, sent: 1 })
    back.send({ ...WRITE, seq: 2 })
    await back.ask({ type: 'view', channel: 2, doc: 'd', view: 'n' })
    await until(async () => (await server.get('d')).t > 0)
    assert.deepEqual(await server.get('d'), { t: 1, state: { n: 1 } })
  }
})

test('a refused open, and a forbidden request, change nothing', async (t) => {
  const server = await securedServer(t)
  const kim = await rawSocket(server, { token: KIM })
  await kim.ask(OPEN)
  await kim.ask(WRITE)
  await server.post('d/compact')
  const before = await exported(server)

  const eve = await rawSocket(server, { token: EVE })
  assert.equal((await eve.ask({ ...OPEN, settled: 99, sent: 99 })).error.code, 'forbidden')
  const headers = { ...bearer(EVE), 'idempotency-key': 'k' }
  assert.equal((await server.request('POST', 'd/updates', 'n := 0', headers)).status, 403)
  assert.equal(await exported(server), before)
  assert.deepEqual((await kim.ask({ ...WRITE, seq: 2 })).outcomes, [{ seq: 2, count: 1, t: 2 }])
})
