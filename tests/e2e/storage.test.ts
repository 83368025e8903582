// The client's storage, on a stand-in for a browser whose tabs can be killed at any moment.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { ClientStorage } from 'laasie/storage'
import { memoryStorage } from '../../web-client/src/testing/memory-storage.ts'
import { cable } from '../support/cable.ts'
import { range, Server, until } from '../support/server.ts'

async function setUp(t) {
  const server = await Server.start(t)
  const [wire, browser] = [await cable(server), memoryStorage()]
  const headers = () =>
    [...browser.entries].filter(([key]) => key.includes('/header/')).map(([, json]) => JSON.parse(json))
  const waiting = () => headers().reduce((sum, { written, settled }) => sum + written - settled, 0)
  function tab(options = {}) {
    const storage = browser.tab()
    const client = server.connect(wire.url, { storage: new ClientStorage(storage), ...options })
    return { client, kill: () => (storage.die(), client.disconnect(), client.close()) }
  }
  return { server, wire, browser, headers, waiting, tab }
}

/** A token's shape, for a server that asks for none. */
const tokenOf = (sub) => `e30.${Buffer.from(JSON.stringify({ sub })).toString('base64url')}.`

test('state, identity and pending updates survive a reload with no network', async (t) => {
  const { server, wire, headers, waiting, tab } = await setUp(t)
  const first = tab()
  await first.client.open('d').text(['body']).splice(0, 0, 'saved')
  await until(() => waiting() === 0)
  wire.unplug()
  void first.client.open('d').text(['body']).splice(5, 0, ' offline')
  await until(() => waiting() === 1)
  first.kill()

  const doc = tab().client.open('d')
  const early = doc.increment(['n'])
  await doc.ready
  assert.deepEqual([doc.state, doc.pending], [{ body: 'saved offline', n: 1 }, 2])
  wire.plug()
  assert.equal(await early, 3)
  assert.deepEqual(
    [...new Set((await server.get('d/history')).entries.map(({ author }) => author))],
    headers().map(({ id }) => id),
  )
})

test('whenever a tab is killed, what it stored lands once and in order', async (t) => {
  const { server, wire, tab, waiting } = await setUp(t)
  const confirmed = []
  for (const life of range(30)) {
    const { client, kill } = tab()
    const doc = client.open('d')
    wire.dropsAnswers = false
    await doc.ready
    for (const n of range(1 + (life % 5))) {
      doc.update(`log ++= [${life * 10 + n}]`).then(
        () => confirmed.push(life * 10 + n),
        () => {},
      )
      wire.dropsAnswers = life % 3 === 0 && n > 0
      await sleep(life % 7)
    }
    kill()
    wire.cut()
  }
  await tab().client.open('d').synced()
  await until(() => waiting() === 0)
  const { log } = (await server.get('d')).state
  assert.deepEqual(
    log,
    [...new Set(log)].sort((a, b) => a - b),
  )
  assert.deepEqual(
    confirmed.filter((n) => !log.includes(n)),
    [],
  )
  assert.ok(log.length > confirmed.length && confirmed.length > 0)
})

test("closed tabs' updates are sent by another, for documents that it has not opened too", async (t) => {
  const { server, wire, tab, waiting } = await setUp(t)
  wire.unplug()
  const tabs = range(3).map(() => tab())
  tabs.forEach(({ client }) => ['a', 'b'].forEach((name) => client.open(name).increment(['n'])))
  void tabs[0].client.open('b').update('require false')
  await until(() => waiting() === 7)
  tabs.forEach(({ kill }) => kill())

  wire.plug()
  const errors = []
  for (const { client } of [tab(), tab()]) {
    client.on('error', ({ code }) => errors.push(code))
    client.open('a')
  }
  await until(() => waiting() === 0)
  assert.deepEqual([await server.get('a'), await server.get('b')], Array(2).fill({ t: 3, state: { n: 3 } }))
  assert.deepEqual(errors, ['precondition'])
})

test("one user's updates are never sent as another's", async (t) => {
  const { server, wire, tab, waiting } = await setUp(t)
  wire.unplug()
  let user = 'kim'
  const kim = tab({ token: () => tokenOf(user) })
  const write = kim.client.open('d').set(['by'], 'kim')
  await until(() => waiting() === 1)
  user = 'lee'
  wire.plug()
  await assert.rejects(write, { code: 'forbidden' })

  const lee = tab({ token: tokenOf('lee') }).client.open('d')
  await lee.set(['other'], 1)
  assert.deepEqual([lee.state, (await server.get('d')).t], [{ other: 1 }, 1])
  await tab({ token: tokenOf('kim') })
    .client.open('d')
    .synced()
  assert.deepEqual((await server.get('d')).state, { by: 'kim', other: 1 })
})

test('with no token to be had, the last user’s documents open', async (t) => {
  const { tab, waiting } = await setUp(t)
  const first = tab({ token: tokenOf('kim') })
  await first.client.open('d').set(['a'], 1)
  await until(() => waiting() === 0)
  first.kill()
  const doc = tab({ token: () => Promise.reject(new Error('offline')) }).client.open('d')
  await doc.ready
  assert.deepEqual(doc.state, { a: 1 })
})

test('storage does not grow from opening and closing', async (t) => {
  const { browser, headers, tab, waiting } = await setUp(t)
  for (const round of range(10)) {
    const tabs = range(1 + (round % 3)).map(() => tab())
    await Promise.all(tabs.map(({ client }) => client.open('d').increment(['n'])))
    tabs.forEach(({ client }) => client.close())
    await until(() => waiting() === 0)
  }
  await tab().client.open('d').synced()
  await until(() => headers().length === 1)
  assert.equal(browser.entries.size, 2)
})

test('a failed write is reported, holds nothing back, and costs no later update', async (t) => {
  const { server, browser, tab, waiting } = await setUp(t)
  const first = tab()
  const [doc, errors] = [first.client.open('d'), []]
  doc.on('error', ({ code, message }) => errors.push([code, message]))
  await doc.increment(['n'])
  await until(() => waiting() === 0)
  browser.isFailing = true
  await Promise.all([doc.increment(['n']), doc.increment(['n'])])
  assert.deepEqual(errors, [['storage', '"d" cannot be saved: Error: the disk is full']])
  first.kill()

  // Storage believes that the next number is 2, and the server knows better.
  browser.isFailing = false
  assert.equal(await tab().client.open('d').increment(['n'], 10), 4)
  await until(() => waiting() === 0)
  assert.deepEqual([(await server.get('d')).state, browser.entries.size], [{ n: 13 }, 2])
})
