// Laasie's client beside Yjs and Loro, as libraries, on the editing traces. There is no server and no socket.
// Each run has a process of its own, so that none inherits another's heap or compiled code.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { range } from '../support/server.ts'
import { trace } from '../support/traces.ts'

const TRACES = ['seph-blog1', 'sveltecomponent', 'friendsforever']
const RUNS = 5

// Each gives what opens a replica. Its `edit` makes one update, and gives what would be sent of that.
const libraries = {
  async Laasie() {
    const { Doc } = await import('../../web-client/dist/doc.js')
    const { Session } = await import('../../web-client/dist/session.js')
    return () => {
      const session = new Session('d', { attach() {}, detach() {}, send() {} })
      const { channel, replica } = session
      const doc = new Doc(session)
      const body = doc.text(['body'])
      const splice = ([position, deleted, inserted]) => body.splice(position, deleted, inserted)
      return {
        edit(patches) {
          void (patches.length === 1 ? splice(patches[0]) : doc.batch(() => patches.forEach(splice)))
          return replica.pending.at(-1).tree
        },
        /** An author is sent its own entries too. */
        hear(tree, isOwn) {
          const t = replica.t + 1
          const outcomes = isOwn ? [{ seq: replica.settled + 1, count: 1, t }] : []
          replica.takeOutgoing(replica.release())
          channel.advance({ t, entries: [JSON.parse(tree)], outcomes })
        },
        text: () => body.toString(),
      }
    }
  },

  async Yjs() {
    const Y = await import('yjs')
    return () => {
      const doc = new Y.Doc()
      const body = doc.getText('body')
      let update
      doc.on('update', (bytes) => (update = bytes))
      return {
        edit(patches) {
          doc.transact(() => {
            for (const [position, deleted, inserted] of patches) {
              body.delete(position, deleted)
              body.insert(position, inserted)
            }
          })
          return update
        },
        hear: (bytes, isOwn) => isOwn || Y.applyUpdate(doc, bytes),
        text: () => body.toString(),
      }
    }
  },

  async Loro() {
    const { LoroDoc } = await import('loro-crdt')
    return (isShared) => {
      const doc = new LoroDoc()
      const body = doc.getText('body')
      let update
      // Encoding each update would double its time, and it can encode them all later.
      if (isShared) doc.subscribeLocalUpdates((bytes) => (update = bytes))
      return {
        edit(patches) {
          for (const [position, deleted, inserted] of patches) body.splice(position, deleted, inserted)
          doc.commit()
          return update
        },
        hear: (bytes, isOwn) => isOwn || doc.import(bytes),
        text: () => body.toString(),
      }
    }
  },
}

/** One author makes each patch as an update, and nothing is ever confirmed. */
function alone(open, patches) {
  const replica = open(false)
  for (const patch of patches) replica.edit([patch])
  return [replica]
}

/** Before each transaction, its author hears of those that it follows from. */
function together(open, txns) {
  const replicas = [open(true), open(true)]
  const heard = [0, 0]
  const updates = []
  const catchUp = (agent, count) => {
    for (; heard[agent] < count; heard[agent]++) {
      replicas[agent].hear(updates[heard[agent]], txns[heard[agent]].agent === agent)
    }
  }
  // For each transaction, how many come before the last of each agent's that it follows from.
  const known = []
  for (const [index, { agent, parents, patches }] of txns.entries()) {
    known[index] = [0, 1].map((each) => Math.max(0, ...parents.map((parent) => known[parent][each])))
    catchUp(agent, known[index][1 - agent])
    known[index][agent] = index + 1
    updates.push(replicas[agent].edit(patches))
  }
  for (const agent of [0, 1]) catchUp(agent, txns.length)
  return replicas
}

/** Buffers are freed only some time after a collection has found them. */
async function megabytes() {
  for (let round = 0; round < 3; round++, await sleep(50)) globalThis.gc()
  const { heapUsed, external } = process.memoryUsage()
  return (heapUsed + external) / 1e6
}

async function measure(library, name) {
  const open = await libraries[library]()
  const { txns, endContent } = trace(name)
  const patches = txns.flatMap((txn) => txn.patches)
  const before = await megabytes()
  const start = performance.now()
  const replicas = txns[0].parents ? together(open, txns) : alone(open, patches)
  const texts = replicas.map((replica) => replica.text())
  const figures = { Seconds: (performance.now() - start) / 1000, MB: (await megabytes()) - before }
  // Where two people have typed at one place, each library has its own rule for who goes first.
  const comparable = (text) => (txns[0].parents ? [...text].sort().join('') : text)
  assert.ok(
    texts.every((text) => text === texts[0]),
    `${library}'s replicas differ on ${name}`,
  )
  assert.ok(comparable(texts[0]) === comparable(endContent), `${library} gives another text on ${name}`)
  return { ...figures, kept: [replicas.length, patches.length, txns.length] }
}

if (process.argv.length > 2) {
  console.log(JSON.stringify(await measure(...process.argv.slice(2))))
  process.exit()
}
const names = Object.keys(libraries)
console.log(`| Trace | Figure | ${names.join(' | ')} |\n|---|---|${'--:|'.repeat(names.length)}`)
for (const name of TRACES) {
  const run = (library) =>
    JSON.parse(execFileSync(process.execPath, [...process.execArgv, process.argv[1], library, name]))
  const runs = range(RUNS).map(() => names.map(run))
  for (const figure of ['Seconds', 'MB']) {
    const median = (index) => runs.map((each) => each[index][figure]).sort((a, b) => a - b)[RUNS >> 1]
    console.log(
      `| ${name} | ${figure} | ${names.map((_, index) => median(index).toPrecision(2)).join(' | ')} |`,
    )
  }
}
