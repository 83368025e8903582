import assert from 'node:assert/strict'
import { test } from 'node:test'
import { fakeServer } from './testing/fake-server.js'

test('presence is throttled, ends with the latest, and is sent again on a new socket', async (t) => {
  const server = fakeServer(t)
  const { presence } = await server.open()
  const states = async () => (await server.heard('presence')).map(({ state }) => state)
  presence.set({ name: 'kim' })
  for (let x = 0; x < 100; x++) presence.set({ x })
  server.wait(200)
  assert.deepEqual(await states(), [{ name: 'kim' }, { name: 'kim', x: 99 }])

  await server.say({ type: 'presence', peers: [{ replica: 'other', state: { x: 1 } }] })
  assert.deepEqual(presence.others, [{ id: 'other', user: undefined, state: { x: 1 } }])
  server.sockets[0].onclose()
  assert.deepEqual(presence.others, [])
  server.wait(250)
  await server.accept()
  await server.say({ type: 'opened', t: 1, replay: [] })
  assert.deepEqual(await states(), [{ name: 'kim', x: 99 }])
  assert.throws(() => presence.set({ big: 'x'.repeat(20_000) }), { limit: 'presence_size' })
})
