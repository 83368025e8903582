// The real client in several tabs of one browser, under faults of its storage and its network.
//
// Each tab appends numbers to a log, books seats, pushes onto a list, types, and undoes. Somebody else
// does the like from outside. At the end the faults stop, and one more tab sends whatever is left.

import assert from 'node:assert/strict'
import { parse } from '../barql/parse.js'
import { toTree } from '../barql/tree.js'
import { connect } from '../index.js'
import { ClientStorage } from '../storage/index.js'
import { undoManager } from '../undo/index.js'
import { FaultyStorage } from './faulty-storage.js'
import { ModelServer } from './model-server.js'
import { seeded } from './random.js'

const PRICE = 7
/** Healthy storage has all that a tab holds within this long, even after a wipe. */
const SETTLES_MS = 3000
const turn = () => new Promise(setImmediate)

/** `faults` has any of `wipes`, `stalls`, `failures` and `slow locks`. Gives counts of what happened. */
export async function simulate(t, seed, faults) {
  const random = seeded(seed)
  t.mock.timers.enable({ apis: ['setTimeout', 'Date'] })
  const mocks = [
    t.mock.method(Math, 'random', () => random(2 ** 30) / 2 ** 30),
    t.mock.method(crypto, 'getRandomValues', (bytes) => bytes.map(() => random(256))),
  ]
  const world = new World(t, random, faults)
  try {
    for (let step = 0; step < 70; step++) await world.step()
    await world.finish()
    return world.counts
  } finally {
    for (const tab of world.tabs) world.kill(tab)
    // What their ends set off must not run on the next seed's clock.
    await turn()
    t.mock.timers.reset()
    for (const { mock } of mocks) mock.restore()
  }
}

class World {
  tabs = new Set()
  /** Each number that was appended to the log, by its value. */
  writes = []
  /** When storage was last wiped, or last began to work again. */
  troubledUntil = 0
  /** Order holds only while storage answers, and until a tab says that it has waited long enough. */
  isOrderPromised = true
  counts = { undos: 0, refusals: 0, ordered: 0, owed: 0 }
  /** Once updates have been sent unsaved, storage may lose track of their numbers, and says so. */
  hasFailed = false
  unknown = 0
  characters = 0
  bookings = 0

  constructor(t, random, faults) {
    Object.assign(this, { t, random, faults })
    this.server = new ModelServer(random)
    this.storage = new FaultyStorage(random)
    if (faults.includes('slow locks')) this.storage.lockMs = 60
    this.post('log := []; balance := 0; sold := 0; seats := {}')
  }

  post(barql) {
    return this.server.post(JSON.parse(toTree(parse(barql))))
  }

  async wait(ms) {
    for (let passed = 0; passed < ms; passed += passed < 100 ? 2 : 10) {
      await turn()
      this.t.mock.timers.tick(passed < 100 ? 2 : 10)
    }
  }

  pick(choices) {
    return choices[this.random(choices.length)]
  }

  async step() {
    const { random, server, storage, faults } = this
    const tab = this.pick([...this.tabs]) ?? this.newTab()
    const trouble = (begin, end) => async () => {
      begin()
      this.hasFailed = true
      this.isOrderPromised = false
      this.troubledUntil = Infinity
      for (let count = random(4); count >= 0; count--) await this.act(this.pick([...this.tabs]))
      await this.wait(this.pick([0, 100, 6000]))
      end()
      this.troubledUntil = Date.now()
    }
    const actions = [
      ...Array(12).fill(() => this.act(tab)),
      ...Array(2).fill(() => this.reopen(tab)),
      ...Array(2).fill(() => this.regret(tab)),
      () => this.tabs.size < 3 && this.newTab(),
      () => (this.kill(tab), this.newTab()),
      () => this.kill(tab),
      () => server.cut(),
      () => ((server.isReachable = random(3) === 0), server.cut()),
      () => this.wait(SETTLES_MS + 200),
      ...Array(2).fill(() => this.post(`seats.s${random(3)} := "taken"`)),
      () => this.post('seats := filter seats using id != "taken"'),
      faults.includes('wipes') && (() => this.wipe()),
      faults.includes('stalls') &&
        trouble(
          () => storage.stall(),
          () => storage.resume(),
        ),
      faults.includes('failures') &&
        trouble(
          () => (storage.isFailing = true),
          () => (storage.isFailing = false),
        ),
    ]
    await this.pick(actions.filter(Boolean))()
    await this.wait(this.pick([0, 0, 2, 20, 200]))
  }

  newTab() {
    const tab = { isDead: false }
    const storage = new ClientStorage(this.storage.backendFor(tab))
    tab.client = connect('ws://model', { WebSocket: this.server.socketsFor(tab), storage })
    tab.client.on('error', ({ code }) => (this.unknown += Number(code === 'unknown')))
    this.tabs.add(tab)
    this.open(tab)
    return tab
  }

  open(tab) {
    const doc = tab.client.open('d')
    const undo = ['seats', 'text', 'list'].map((key) => undoManager(doc, { path: [key], groupMs: 50 }))
    Object.assign(tab, { doc, undo: [...undo, undoManager(doc, { path: ['seats'] })], writes: [] })
    doc.on('refused', () => this.counts.refusals++)
    doc.on('refused', ({ code }) => (this.unknown += Number(code === 'unknown')))
    doc.on('error', ({ message }) => /another tab/.test(message) && (this.isOrderPromised = false))
  }

  /** What a document writes just before it is closed is owed to the server, unless storage is in trouble. */
  async reopen(tab) {
    for (let count = this.random(3); count > 0; count--) {
      this.append(tab)
      await this.wait(this.random(2))
    }
    for (const write of tab.writes) Object.assign(write, { closedAt: Date.now(), next: this.writes.length })
    tab.doc.close()
    tab.closed = [...(tab.closed ?? []), ...tab.writes]
    this.open(tab)
    if (this.random(2)) this.append(tab)
  }

  kill(tab) {
    const isSettled = (since) => Date.now() - Math.max(since, this.troubledUntil) >= SETTLES_MS
    for (const write of tab.writes)
      Object.assign(write, { isOwed: isSettled(write.time), killedAt: Date.now() })
    for (const write of tab.closed ?? []) {
      write.isOwed = !write.isWiped && write.closedAt - this.troubledUntil >= 0 && isSettled(write.closedAt)
      if (!isSettled(write.closedAt)) write.killedAt = Date.now()
    }
    tab.isDead = true
    this.storage.bury(tab)
    this.tabs.delete(tab)
    tab.client.close()
  }

  /** Only what an open document still holds can survive. */
  wipe() {
    const held = new Set([...this.tabs].flatMap(({ writes }) => writes))
    for (const write of this.writes)
      if (!held.has(write)) Object.assign(write, { isWiped: true, isOwed: false })
    this.storage.wipe()
    this.troubledUntil = Date.now()
    this.isOrderPromised = false
  }

  append(tab) {
    const write = { n: this.writes.length, time: Date.now(), doc: tab.doc, tab }
    this.writes.push(write)
    tab.writes.push(write)
    tab.doc.update(`log ++= [${write.n}]`).then(
      () => (write.isConfirmed = true),
      () => undefined,
    )
  }

  async act(tab) {
    if (!tab) return
    const { random } = this
    const { doc } = tab
    const text = doc.text(['text'])
    const reverse = (action) => () => (this.counts.undos += Number(this.pick(tab.undo)[action]()))
    const at = random(text.length + 1)
    this.pick([
      ...Array(4).fill(() => this.append(tab)),
      ...Array(2).fill(() => doc.update(booking(random(3), this.bookings++))),
      () => doc.list(['list']).push(0),
      () => text.splice(at, 0, this.newCharacters()),
      () => text.splice(at, Math.min(3, text.length - at)),
      ...Array(3).fill(reverse('undo')),
      reverse('redo'),
    ])()
    await turn()
  }

  /** A booking or a deletion, taken back before its outcome can be known. */
  async regret({ doc, undo: [seats, text] }) {
    const body = doc.text(['text'])
    const isBooking = this.random(2) === 0
    void (isBooking
      ? doc.update(booking(this.random(3), this.bookings++))
      : body.splice(0, Math.min(2, body.length)))
    await this.wait(this.random(4))
    this.counts.undos += Number((isBooking ? seats : text).undo())
  }

  /** No character is ever typed twice. */
  newCharacters() {
    return [0, 1, 2].map(() => String.fromCharCode(0x4e00 + this.characters++)).join('')
  }

  async finish() {
    const { server, storage } = this
    await this.wait(SETTLES_MS)
    for (const tab of this.tabs) this.kill(tab)
    server.isReachable = true
    const { doc } = this.newTab()
    const errors = []
    doc.on('error', ({ message }) => errors.push(message))
    const headers = () =>
      [...storage.entries].filter(([key]) => key.includes('/header/')).map(([, json]) => JSON.parse(json))
    const isDone = () =>
      doc.timestamp === server.entries.length &&
      doc.pending === 0 &&
      headers().length <= 2 &&
      storage.entries.size === 2 * headers().length
    for (let seconds = 0; seconds < 60 && !isDone(); seconds++) await this.wait(1000)
    assert.ok(
      isDone(),
      `it has not come to rest: ${JSON.stringify([headers(), [...storage.entries.keys()]])}`,
    )
    assert.deepEqual(doc.state, server.plain)
    assert.deepEqual(
      errors.filter((message) => !/has lost/.test(message)),
      [],
    )
    this.check(server.plain)
  }

  /** No booking may be taken back more often than it was made. Each has a counter of its own. */
  bookingsThatStand() {
    const counts = Object.values(this.server.plain.bookings ?? {})
    assert.deepEqual(
      counts.filter((count) => count !== 1),
      [],
    )
    return counts.length
  }

  check({ log, balance, sold, text = '' }) {
    assert.equal(new Set(log).size, log.length, `something was applied twice: ${log}`)
    assert.equal(new Set(text).size, text.length, `a character came back twice: ${text}`)
    assert.equal(balance + PRICE * sold, 0)
    assert.equal(sold, this.bookingsThatStand(), 'an undo took back what was never done')
    const place = new Map(log.map((n, index) => [n, index]))
    for (const write of this.writes) {
      const { n, doc, isConfirmed, isOwed } = write
      const isExcused = () => !isConfirmed && this.hasFailed && this.unknown-- > 0
      if (isConfirmed || isOwed) assert.ok(place.has(n) || isExcused(), `update ${n} was lost`)
      this.counts.owed += Number(!!isOwed && !isConfirmed)
      for (const later of place.has(n) ? this.writes.slice(n + 1).filter(({ n }) => place.has(n)) : []) {
        const isBound = later.doc === doc || (this.isOrderPromised && comesAfterTheEnd(later, write))
        if (isBound) assert.ok(place.get(n) < place.get(later.n), `update ${later.n} came before ${n}`)
        this.counts.ordered += Number(isBound && later.doc !== doc)
      }
    }
  }
}

/** A tab knows at once what it has closed itself. The others know once storage has heard of it. */
function comesAfterTheEnd(later, { tab, next, closedAt, killedAt }) {
  return (later.tab === tab && later.n >= next) || later.time >= Math.max(closedAt ?? 0, killedAt ?? 0) + 1000
}

/** Half of them are refused if the seat is taken, and half then do nothing. */
function booking(seat, n) {
  const writes = `seats.s${seat} := ${n}; bookings.b${n} += 1; sold += 1; balance -= ${PRICE}`
  return n % 2 ? `require seats.s${seat} == null; ${writes}` : `if seats.s${seat} == null then (${writes})`
}
