import assert from 'node:assert/strict'
import { test } from 'node:test'
import { cable } from '../support/cable.ts'
import { rawSocket } from '../support/frames.ts'
import { range, Server, until } from '../support/server.ts'

const names = (doc) =>
  doc.presence.others
    .map(({ state }) => state.name)
    .sort()
    .join()

test('presence reaches the others and late joiners, is never logged, and goes with its socket', async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const [kim, lee] = [await server.open('d'), await server.open('d', wire.url)]
  kim.presence.set({ name: 'kim' })
  lee.presence.set({ name: 'lee' })
  await until(() => names(kim) === 'lee' && names(lee) === 'kim')
  const late = await server.open('d')
  await until(() => names(late) === 'kim,lee')
  wire.unplug()
  await until(() => names(late) === 'kim')
  wire.plug()
  kim.close()
  await until(() => names(late) === 'lee')
  assert.deepEqual(
    [await server.get('d'), await server.get('')],
    [
      { t: 0, state: {} },
      { documents: [], next: null },
    ],
  )
})

test('the server throttles presence, and clears it while a socket is silent', async (t) => {
  const server = await Server.start(t, { LAASIE_PRESENCE_TIMEOUT: '1500ms' })
  const [watcher, raw] = [await server.open('d'), await rawSocket(server)]
  const seen = []
  watcher.presence.subscribe((others) => seen.push(others[0]?.state.name))
  await raw.ask({ type: 'open', channel: 1, doc: 'd', replica: 'r' })
  range(1000).forEach((name) => raw.send({ type: 'presence', channel: 1, state: { name } }))
  await until(() => seen.includes(999))
  assert.ok(seen.length < 100, `${seen.length} changes were passed on`)

  raw.socket.pause() // and so answers no ping
  await until(() => watcher.presence.others.length === 0)
  raw.socket.resume()
  await until(() => names(watcher) === '999')
  raw.send({ type: 'presence', channel: 1, state: { name: 'x'.repeat(20_000) } })
  await until(() => raw.frames.some(({ error }) => error?.limit === 'presence_size'))
})
