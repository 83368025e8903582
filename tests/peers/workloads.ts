// What each system is put through. Each gives its figures by name.

import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import { cable } from '../support/cable.ts'
import { range, until } from '../support/server.ts'
import { trace } from '../support/traces.ts'

/** Long enough for each system's timers to have saved and compacted. */
const SETTLE_MS = 3000
const LONGEST_TYPING_MS = 90_000

/** Where the nth move puts its shape. */
const place = (n) => ({ x: (7919 * n) % 1920, y: (104_729 * n) % 1080, n })

export const room = (trial) => dragging(trial, { rooms: 1, people: 20, rate: 400 })
export const rooms = (trial) => dragging(trial, { rooms: 100, people: 2, rate: 1000 })

/** For ten seconds people take turns to move a shape of their own. The first in each room times the others' moves. */
async function dragging(trial, { rooms, people, rate }) {
  const everyone = []
  for (const index of range(rooms * people))
    everyone.push(await trial.join(`room${Math.floor(index / people)}`))
  const [moves, delays] = [10 * rate, []]
  const unseen = everyone.map(() => [])
  for (const first of range(rooms).map((room) => room * people)) {
    const others = range(people - 1).map((offset) => `s${first + 1 + offset}`)
    everyone[first].onMove(others, (key) => {
      const [waiting, latest] = [unseen[key.slice(1)], everyone[first].shape(key)?.n]
      // A system may skip to the latest move, which shows all those before it.
      while (waiting?.[0]?.n <= latest) delays.push(performance.now() - waiting.shift().due)
    })
  }

  const [cpu, start] = [trial.cpuSeconds, performance.now()]
  for (const n of range(moves)) {
    const [mover, due] = [n % everyone.length, start + (1000 * n) / rate]
    while (performance.now() < due) await sleep(1)
    if (mover % people > 0) unseen[mover].push({ n, due })
    everyone[mover].move(`s${mover}`, place(n))
  }
  await until(() => unseen.every(({ length }) => length === 0))
  delays.sort((a, b) => a - b)
  return {
    'CPU µs per update': (1e6 * (trial.cpuSeconds - cpu)) / moves,
    'p50 ms': delays[Math.floor(0.5 * delays.length)],
    'p99 ms': delays[Math.floor(0.99 * delays.length)],
    'Peak MB': trial.peakMegabytes,
  }
}

/** On a board of 2,000 shapes, a replica is cut off while 100 of them make 20,000 moves. */
export async function reconnect(trial) {
  const [mover, line] = [await trial.join('board'), await cable(trial)]
  range(2000).forEach((n) => mover.move(`s${n}`, place(n)))
  await mover.synced()
  const absentee = await trial.join('board', line)
  line.unplug()
  for (const n of range(20_000)) {
    mover.move(`s${n % 100}`, place(2000 + n))
    if ((n + 1) % 20 === 0) await mover.synced()
  }
  await sleep(SETTLE_MS)
  line.plug()
  await until(() => range(100).every((n) => isDeepStrictEqual(absentee.shape(`s${n}`), mover.shape(`s${n}`))))
  const caughtUp = line.bytesDown
  await trial.join('board', line)
  return { 'Catch-up bytes': caughtUp, 'Fresh join bytes': line.bytesDown - caughtUp }
}

/** One replica types a recorded blog post as fast as it can, twenty edits a turn, and another follows. */
export async function typing(trial) {
  const { txns, endContent } = trace('seph-blog1')
  const edits = txns.flatMap(({ patches }) => patches)
  const join = (options = {}) => trial.join('post', { ...options, isText: true })
  const hasItAll = (replica) => until(() => replica.text() === endContent)
  const [typist, follower] = [await join(), await join()]

  const [cpu, start] = [trial.cpuSeconds, performance.now()]
  for (let typed = 0; typed < edits.length; await nextTurn()) {
    if (performance.now() - start > LONGEST_TYPING_MS) throw new Error('over 90 seconds')
    for (const edit of edits.slice(typed, (typed += 20))) typist.splice(...edit)
  }
  await typist.synced()
  await hasItAll(follower)
  const figures = { Seconds: (performance.now() - start) / 1000, 'CPU seconds': trial.cpuSeconds - cpu }
  await sleep(SETTLE_MS)
  const line = await cable(trial)
  await hasItAll(await join(line))
  return { ...figures, 'Fresh join bytes': line.bytesDown }
}

/** Eight replicas each add one to a number, 250 times, without waiting for each other. */
export async function counter(trial) {
  const voters = []
  while (voters.length < 8) voters.push(await trial.join('votes'))
  for (let round = 0; round < 250; round++, await sleep(1)) voters.forEach((voter) => voter.vote())
  await Promise.all(voters.map((voter) => voter.synced()))
  return { 'Counted, of 2,000': (await trial.join('votes')).votes() }
}

/** SIGKILL comes straight after the last of 200 confirmations. */
export async function crash(trial) {
  const before = await trial.join('board')
  for (const n of range(200)) {
    before.move(`s${n}`, place(n))
    await before.synced()
  }
  await trial.kill()
  await trial.launch()
  const after = await trial.join('board')
  return {
    'Lost, of 200': range(200).filter((n) => !isDeepStrictEqual(after.shape(`s${n}`), place(n))).length,
  }
}
