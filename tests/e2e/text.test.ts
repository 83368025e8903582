// Text through the real client and server. The traces are from Joseph Gentle's editing-traces.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setImmediate as breathe } from 'node:timers/promises'
import WebSocket from 'ws'
import { fromTree, toTree } from '../../web-client/dist/barql/tree.js'
import { seeded, seeds } from '../../web-client/src/testing/random.ts'
import { cable } from '../support/cable.ts'
import { rawSocket, recording } from '../support/frames.ts'
import { laasie, range, Server, until } from '../support/server.ts'
import { trace } from '../support/traces.ts'

const skip = !process.env.LAASIE_TRACES && 'set LAASIE_TRACES to a folder with the editing traces'

/** The watcher, a replica that left half way, a late joiner, and everyone after a restart. */
async function checkEveryone(t, server, { watcher, leaver, wire }, endContent) {
  const head = (await server.get('post')).t
  wire.plug()
  await until(() => watcher.timestamp === head && leaver.timestamp === head)
  const late = await cable(server)
  const joiner = await server.open('post', late.url)
  t.diagnostic(`catching up took ${wire.bytesDown} bytes, and joining ${late.bytesDown}`)
  const { compactions } = await server.get('post/compactions')
  assert.ok(
    compactions.some(({ rewrites }) => rewrites.compose > 0) && compactions.every(({ dropped }) => !dropped),
  )
  await server.restart()
  for (const doc of [watcher, leaver, joiner, await server.open('post')])
    assert.equal(doc.get(['body']), endContent)
  await server.stop()
  assert.equal(laasie(['verify', '--data', server.data]).status, 0)
}

async function audience(server) {
  const wire = await cable(server)
  return { wire, watcher: await server.open('post'), leaver: await server.open('post', wire.url) }
}

for (const name of ['seph-blog1', 'sveltecomponent']) {
  test(`${name} gives its end content everywhere`, { skip }, async (t) => {
    const [{ txns, endContent }, server] = [trace(name), await Server.start(t)]
    const [writer, others] = [await server.open('post'), await audience(server)]
    const [text, patches] = [writer.text(['body']), txns.flatMap((txn) => txn.patches)]
    for (const [index, patch] of patches.entries()) {
      void text.splice(...patch)
      if (index % 20 === 0) await breathe()
      if (index === patches.length >> 1) await writer.synced().then(() => others.wire.unplug())
    }
    await writer.synced()
    await checkEveryone(t, server, others, endContent)
  })
}

test(
  'friendsforever does too, with each edit anchored in the text that its author saw',
  { skip },
  async (t) => {
    const [{ txns, endContent }, server] = [trace('friendsforever'), await Server.start(t)]
    const others = await audience(server)
    // Each agent's entries wait in `held` until the trace says that it has seen them.
    const agents = await Promise.all(
      [0, 1].map(async () => {
        const agent = { held: [] }
        class Gated extends WebSocket {
          set onmessage(deliver) {
            this.on('message', (data) => {
              const [{ type, t }, pass] = [JSON.parse(data), () => deliver?.({ data: String(data) })]
              if (type !== 'entries') return pass()
              agent.held.push({ t, pass })
              agent.onHeld?.(t)
            })
          }
        }
        agent.doc = await server.open('post', server.url, { WebSocket: Gated })
        return agent
      }),
    )

    // Transaction n gets timestamp n + 1. This is the last of each agent's that it follows from.
    const known = []
    for (const [index, { agent: author, parents, patches }] of txns.entries()) {
      known[index] = [0, 1].map((agent) => Math.max(0, ...parents.map((parent) => known[parent][agent])))
      const { doc, held } = agents[author]
      while (held[0]?.t <= known[index][1 - author]) held.shift().pass()
      known[index][author] = index + 1
      const heard = agents.map((agent) => new Promise((resolve) => (agent.onHeld = resolve)))
      void doc.batch(() => patches.forEach((patch) => doc.text(['body']).splice(...patch.slice(0, 3))))
      assert.deepEqual(await Promise.all(heard), [index + 1, index + 1])
      if (index === txns.length >> 1) others.wire.unplug()
    }
    for (const { doc, held } of agents) {
      held.splice(0).forEach(({ pass }) => pass())
      assert.equal(doc.get(['body']), endContent)
      doc.close()
    }
    await checkEveryone(t, server, others, endContent)
  },
)

test('deleted content leaves the log and the snapshots, and an absent replica still replays', async (t) => {
  const server = await Server.start(t)
  const [wire, frames, writer] = [await cable(server), [], await server.open('d')]
  const text = writer.text(['body'])
  await text.splice(0, 0, `${'.'.repeat(500)} a secret`)
  await writer.set(['ballast'], 'x'.repeat(2000))
  const reader = await server.open('d', wire.url, { WebSocket: recording(frames) })
  wire.unplug()
  void reader.text(['body']).splice(505, 0, '!')
  await text.splice(502, 7, 'n end')
  await server.post('d/compact')

  const snapshot = await (
    await rawSocket(server)
  ).ask({ type: 'open', channel: 1, doc: 'd', replica: 'r', snapshot: true })
  assert.doesNotMatch(JSON.stringify([await server.get('d/log'), snapshot]), /secret/)
  wire.plug()
  await reader.synced()
  assert.equal(frames.findLast(({ type }) => type === 'opened').replay.length, 1)
  assert.equal(reader.state.body.slice(500), ' an end!')
})

test('a version restores a text with its ids, so edits anchored in it still apply', async (t) => {
  const server = await Server.start(t)
  const client = server.connect()
  const doc = client.open('d')
  await doc.text(['body']).splice(0, 0, 'first')
  await server.request('PUT', 'd/versions/v')
  client.disconnect()
  const edit = doc.text(['body']).splice(5, 0, '!')
  await server.request('PUT', 'd', '{"body": "other"}')
  await server.post('d/versions/v/restore')
  client.reconnect()
  assert.deepEqual([await edit, (await server.get('d')).state], [4, { body: 'first!' }])
})

test('a packed snapshot has the same ids as a plain one, and goes only to a client that asks', async (t) => {
  const server = await Server.start(t)
  const sizes = [0, 0]
  for (const seed of seeds(25)) {
    const random = seeded(seed)
    // Runs of three agents, with gaps between their numbers, are put in at random places and in a random order.
    const ends = [0, 0, 2 ** 47]
    const runs = range(random(300)).map(() => {
      const agent = random(3)
      const length = 1 + random(random(20) ? 5 : 700)
      const number = ends[agent] + (random(4) ? 0 : random(2000))
      ends[agent] = number + length
      return { id: [`a${agent}`, number], length, place: random(1e6) }
    })
    const operations = runs
      .sort((a, b) => a.place - b.place)
      .map(({ id, length }, index) => {
        const anchor = runs[random(index + 1) - 1]
        const content = range(length).map(() => ['a', '😀', '"'][random(3)])
        const after = anchor ? [anchor.id[0], anchor.id[1] + random(anchor.length)] : [null]
        return [...id, random(3) ? content.join('') : length, ...after]
      })
    const doc = `d${seed}`
    await server.post(`${doc}/updates`, `a.body ~= ${JSON.stringify(operations)}; b := [1, a]`)

    const snapshots = []
    for (const [index, hello] of [{}, { packed: true }].entries()) {
      const socket = await rawSocket(server, hello)
      const { snapshot } = await socket.ask({
        type: 'open',
        channel: 1,
        doc,
        replica: `r${index}`,
        snapshot: true,
      })
      snapshots.push(snapshot)
      sizes[index] += JSON.stringify(snapshot).length
    }
    assert.doesNotMatch(JSON.stringify(snapshots[0]), /packed/)
    assert.deepEqual(JSON.parse(toTree(fromTree(snapshots[1]))), snapshots[0], `seed ${seed}`)
  }
  assert.ok(sizes[1] < sizes[0], `${sizes}`)
})
