import assert from 'node:assert/strict'
import { test } from 'node:test'
import { barql } from 'laasie'
import { cable } from '../support/cable.ts'
import { recording } from '../support/frames.ts'
import { range, Server, until } from '../support/server.ts'

const UNREAD = 'count(filter messages using not read)'

test('a view gets its value and then only differences, and equal views share their work', async (t) => {
  const server = await Server.start(t)
  const messages = Object.fromEntries(range(100).map((n) => [`m${n}`, { read: n < 90, text: 'private' }]))
  await server.request('PUT', 'd', JSON.stringify({ messages, settings: { a: { big: 1 }, b: 1 } }))
  const frames = []
  const client = server.connect(server.url, { WebSocket: recording(frames) })
  const [unread, same, settings] = [UNREAD, UNREAD, barql`id[${'settings'}]`].map((expression) =>
    client.view('d', expression),
  )
  await Promise.all([unread.ready, same.ready, settings.ready])
  const untouched = settings.value.a
  assert.deepEqual([unread.value, await server.get(`d?view=${UNREAD}`)], [10, { t: 1, value: 10 }])

  for (const update of ['other := 1', 'messages.m95.read := true', 'other := 2', 'settings.b += 1'])
    await server.post('d/updates', update)
  await until(() => settings.value.b === 2)
  assert.deepEqual([unread.value, same.value, frames.at(-1).change], [9, 9, [':=', ['b'], 2]])
  assert.equal(settings.value.a, untouched)
  assert.equal(await server.metric('view_updates_total'), 2)
  assert.doesNotMatch(JSON.stringify(frames), /private/)
})

test('a view resumes after a reconnect or a restart, and recovers from an error', async (t) => {
  const server = await Server.start(t)
  await server.post('d/updates', 'a.x := 1; a.y := 2')
  const [wire, frames] = [await cable(server), []]
  const client = server.connect(wire.url, { WebSocket: recording(frames) })
  const [view, sum] = [client.view('d', 'a'), client.view('d', 'sum(a)')]
  await sum.ready
  wire.cut()
  await until(() => frames.filter(({ type }) => type === 'value').length === 4)
  assert.deepEqual(frames.at(-2).change, ['.'])

  wire.unplug()
  await server.post('d/updates', 'a.x := "text"')
  await server.restart()
  wire.plug()
  await until(() => sum.error?.code === 'type')
  await server.post('d/updates', 'a.x := 40')
  await until(() => sum.value === 42 && view.value.x === 40)
  assert.equal(sum.error, undefined)
  await server.request('DELETE', 'd')
  await until(() => sum.value === 0 && view.value === undefined)
  assert.throws(() => client.view('d', 'count('), { code: 'syntax' })
})

test('a view of a text is sent its edits', async (t) => {
  const server = await Server.start(t)
  const [doc, frames] = [await server.open('d'), []]
  await doc.text(['body']).splice(0, 0, 'x'.repeat(5000))
  const view = server.connect(server.url, { WebSocket: recording(frames) }).view('d', 'body')
  await view.ready
  await doc.text(['body']).splice(1, 4998, '!')
  await until(() => view.value === 'x!x')
  assert.equal(frames.at(-1).change[0], '~=')
})

test('a view cannot keep far more than its document', async (t) => {
  const server = await Server.start(t)
  await server.request(
    'PUT',
    'd',
    JSON.stringify({ m: Object.fromEntries([...Array(50).keys()].map((n) => [n, n])) }),
  )
  const grown = (doublings) => `map m using ("12345678"${'; id ++ id'.repeat(doublings)})`
  const client = server.connect()
  const views = [grown(13), `count(${grown(13)})`, `count(${grown(18)})`].map((expression) =>
    client.view('d', expression),
  )
  await Promise.allSettled(views.map(({ ready }) => ready))
  assert.deepEqual(
    views.map(({ value, error }) => error?.limit ?? value),
    ['view_value_size', 50, 'document_size'],
  )
})
