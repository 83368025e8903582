// The power is cut while the real binary works on a real file system. Each seed has a disk of its own, which
// is cut twice: at a call that the seed picks, and at any time. LAASIE_SEED_FACTOR=15 makes 210 cuts.

import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { failedOn, seeded, seeds } from '../../web-client/src/testing/random.ts'
import { Disk, isStopped, whyNoDisk } from '../support/disk.ts'
import { binary, laasie, range, root, scratch, Server, until } from '../support/server.ts'

const skip = whyNoDisk()
const noise = (bytes) => randomBytes((bytes * 3) >> 2).toString('base64')
const pick = (random, choices) => choices[random(choices.length)]
/** An aimed cut whose call does not come is made after this long. */
const LONGEST_AIM = 5000

/** What each document's `n` may be: what was last confirmed, or anything that has been sent since. */
class Ledger {
  possible = new Map()
  last = 0
  confirmed = 0

  send(name, n) {
    this.possible.set(name, [...(this.possible.get(name) ?? [null]), n])
  }

  confirm(name, n) {
    this.possible.set(name, [n])
    this.confirmed++
  }

  async check(server) {
    for (const [name, possible] of this.possible) {
      const { status, json, text } = await server.request('GET', `${name}?view=n`)
      assert.equal(status, 200, text)
      assert.ok(possible.includes(json.value), `${name} has lost a write: it is ${text}, not ${possible}`)
      this.possible.set(name, [json.value])
    }
  }
}

class Trial {
  ledger = new Ledger()

  constructor(t, seed, env = {}) {
    this.t = t
    this.random = seeded(seed)
    this.disk = new Disk(t)
    this.env = { LAASIE_RETENTION: 'forever', LAASIE_HORIZON: 'forever', ...env }
    this.server = new Server(t, this.env)
    this.server.data = join(this.disk.mount, 'data')
  }

  /** Whether it was answered. Node 20's `fetch` can wait for ever on a connection that is killed as it opens. */
  async request(method, path, body?) {
    const signal = this.power.signal
    const response = await fetch(`${this.server.url}/v1/docs/${path}`, { method, body, signal }).catch(
      () => {},
    )
    assert.ok(response?.ok ?? true, `${method} ${path} gave ${response?.status}`)
    await response?.arrayBuffer().catch(() => {})
    return response !== undefined
  }

  async change(name, n, ...request) {
    this.ledger.send(name, n)
    const isConfirmed = await this.request(...request)
    if (isConfirmed) this.ledger.confirm(name, n)
    return isConfirmed
  }

  update(name, bytes) {
    const n = ++this.ledger.last
    return this.change(name, n, 'POST', `${name}/updates`, `n := ${n}; pad.k${n % 50} := "${noise(bytes)}"`)
  }

  put(name, bytes) {
    const n = ++this.ledger.last
    return this.change(name, n, 'PUT', name, JSON.stringify({ n, text: noise(bytes) }))
  }

  erase(name) {
    return this.change(name, null, 'DELETE', name)
  }

  /** Starts the server, and gives it documents that nothing will touch again. */
  async prepare() {
    this.power = new AbortController()
    await this.server.start()
    for (const n of range(10)) await this.put(`idle${n}`, 100)
  }

  /** Cuts the power when the process stops itself, or `isLate`. Returns whether it did stop itself. */
  async cut(user, isLate) {
    await until(() => isStopped(user.process) || user.process.exitCode !== null || isLate())
    const isHit = isStopped(user.process)
    await this.disk.cut(user)
    this.power?.abort()
    this.power = new AbortController()
    return isHit
  }

  async recover() {
    this.server.env = this.env
    await this.server.start()
    await this.ledger.check(this.server)
    assert.doesNotMatch(this.server.log, /panicked/)
  }

  async verify() {
    await this.server.stop()
    const { status, stdout, stderr } = laasie(['verify', '--data', this.server.data])
    assert.equal(status, 0, stdout + stderr)
  }
}

function after(milliseconds) {
  const deadline = Date.now() + milliseconds
  return () => Date.now() >= deadline
}

/** Each step is taken again and again, side by side with the others, until the power goes. */
function whileServing(stepsOf) {
  return async (trial, aim) => {
    const { server, disk, random } = trial
    await server.stop('SIGKILL')
    server.env = { ...trial.env, ...aim }
    await server.start()
    const loops = stepsOf(trial).map(async (step) => {
      while (await step());
    })
    // By then sled has segments to use again.
    await sleep(300 + random(1200))
    disk.arm()
    const [isHit] = await Promise.all([trial.cut(server, after(aim ? LONGEST_AIM : random(500))), ...loops])
    await trial.recover()
    return isHit
  }
}

async function whileStarting(trial, aim) {
  const { server, disk, random } = trial
  server.env = { ...trial.env, ...aim }
  disk.arm()
  server.spawn()
  let isUp = false
  server.process.stdout.on('data', () => (isUp = true))
  const isHit = await trial.cut(server, aim ? () => isUp : after(random(120)))
  await trial.recover()
  return isHit
}

async function startUp(trial, aim) {
  for (const n of range(40)) await trial.put(`d${n % 5}`, 40_000)
  await trial.server.stop('SIGKILL')
  return whileStarting(trial, aim)
}

async function migration(trial, aim) {
  const { server, disk, random } = trial
  await server.stop()
  rmSync(server.data, { recursive: true })
  trial.ledger.possible.clear()
  execFileSync('tar', ['-xzf', `${root}/tests/released/format-${1 + random(2)}.tar.gz`, '-C', disk.mount])
  disk.sync()
  const isHit = await whileStarting(trial, aim)
  const answers = JSON.parse(readFileSync(`${disk.mount}/answers.json`, 'utf8'))
  for (const [path, answer] of Object.entries(answers)) assert.deepEqual(await server.get(path), answer)
  return isHit
}

/** An import names each document once the one before it is whole. */
async function importing(trial, aim) {
  const { t, server, disk, ledger, random } = trial
  const source = await Server.start(t)
  const file = join(scratch(t), 'export.jsonl')
  const names = range(6).map((index) => `imported${index}`)
  const n = ++ledger.last
  for (const name of names)
    await source.request('PUT', name, JSON.stringify({ n, text: noise(random(3 << 20)) }))
  assert.equal(laasie(['export', '--url', source.url, file]).status, 0)
  await Promise.all([source.stop(), server.stop()])

  disk.arm()
  const importer = spawn(binary, ['import', '--replace', '--data', server.data, file], {
    env: { ...process.env, ...aim },
  })
  let said = ''
  importer.stderr.on('data', (text) => (said += text))
  const exited = once(importer, 'close')
  const isHit = await trial.cut({ process: importer, exited }, after(aim ? LONGEST_AIM : random(1000)))
  for (const [index, name] of names.entries()) {
    ledger.send(name, n)
    if (importer.exitCode === 0 || said.includes(`imported${index + 1}`)) ledger.confirm(name, n)
  }
  await trial.recover()
  return isHit
}

const smallWrites = (trial) => range(4).map((n) => () => trial.update(`small${n}`, trial.random(16_000)))
const largeWrites = (trial) => range(2).map((n) => () => trial.put(`large${n}`, trial.random(4 << 20)))

const compaction = (trial) => [
  ...smallWrites(trial),
  () => trial.request('POST', `small${trial.random(4)}/compact`),
]

const erasing = (trial) =>
  range(3).map((n) => async () => {
    const name = `erased${n}`
    return (
      (await trial.put(name, trial.random(1 << 20))) && (await trial.update(name, 99)) && trial.erase(name)
    )
  })

/** For each file, about how many calls there are to aim at. */
const BUSY = { 'data/sled': 60, 'data/journal': 40, 'data/progress': 4 }
const STARTING = { data: 45 }

const activities = [
  { name: 'small writes', cutOnce: whileServing(smallWrites), calls: BUSY },
  { name: 'large writes', cutOnce: whileServing(largeWrites), calls: { ...BUSY, 'data/overflow': 6 } },
  { name: 'compaction', cutOnce: whileServing(compaction), calls: BUSY },
  { name: 'erasing', cutOnce: whileServing(erasing), calls: BUSY },
  { name: 'an import', cutOnce: importing, calls: { data: 250 } },
  { name: 'a migration', cutOnce: migration, calls: STARTING },
  { name: 'start-up', cutOnce: startUp, calls: STARTING },
]

for (const [index, { name, cutOnce, calls }] of activities.entries()) {
  for (const seed of seeds(1)) {
    test(`power cuts during ${name} lose nothing that was confirmed (seed ${seed})`, { skip }, async (t) => {
      try {
        const trial = new Trial(t, seed * activities.length + index)
        const { random, disk } = trial
        await trial.prepare()
        const [at, most] = pick(random, Object.entries(calls))
        const aim = { at, count: 1 + random(most), when: pick(random, ['before', 'during', 'after']) }
        const isHit = await cutOnce(trial, disk.aim(aim))
        await cutOnce(trial, undefined)
        await trial.verify()
        t.diagnostic(`${isHit ? 'hit' : 'missed'} ${Object.values(aim)}; ${trial.ledger.confirmed} confirmed`)
      } catch (cause) {
        throw failedOn(seed, cause)
      }
    })
  }
}

test('without the syncs of sled a cut does damage, which is refused and not served', { skip }, async (t) => {
  const trial = new Trial(t, 0)
  await trial.prepare()
  await trial.server.stop()
  trial.server.env = { LD_PRELOAD: trial.disk.preload, AIM_DEAF: 'sled/db' }
  await trial.server.start()
  await trial.put('large', 4 << 20)
  await trial.cut(trial.server, () => true)
  await assert.rejects(trial.recover(), /it is damaged: .*restore a backup/)
})

test('without the syncs of the journal, these tests see the loss', { skip }, async (t) => {
  const trial = new Trial(t, 0)
  trial.server.env = { LD_PRELOAD: trial.disk.preload, AIM_DEAF: 'data/journal' }
  await trial.server.start()
  trial.disk.sync()
  trial.power = new AbortController()
  await trial.update('small', 100)
  await trial.cut(trial.server, () => true)
  await assert.rejects(trial.recover(), /small has lost a write/)
})
