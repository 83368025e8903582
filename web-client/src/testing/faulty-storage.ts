// One browser's storage, on a clock that the test moves. It can be wiped, can stall and can fail, and its
// locks take time both to get and to give back.

import { delayLine } from './model-server.js'

export class FaultyStorage {
  entries = new Map()
  locks = new Map()
  isFailing = false
  /** Calls wait while this has any, and are made in order when it ends. */
  stalled = undefined
  wipes = 0
  lockMs = 5

  constructor(random) {
    this.random = random
    this.transactions = delayLine(() => random(4))
  }

  /** As in a browser, what is on its way fails, and what comes later finds nothing and no error. */
  wipe() {
    this.entries.clear()
    this.wipes++
  }

  stall() {
    this.stalled ??= []
  }

  resume() {
    const calls = this.stalled ?? []
    this.stalled = undefined
    calls.forEach(this.transactions)
  }

  /** A `Backend` for one tab. Nothing is answered once `tab.isDead`. */
  backendFor(tab) {
    const transact = (work) =>
      new Promise((resolve, reject) => {
        const { wipes } = this
        const run = () => {
          const fails = this.isFailing || wipes !== this.wipes
          const result = fails ? undefined : work()
          if (!tab.isDead) (fails ? reject : resolve)(fails ? new Error('aborted') : result)
        }
        if (!tab.isDead) void (this.stalled ? this.stalled.push(run) : this.transactions(run))
      })
    const later = (call) => setTimeout(call, this.random(this.lockMs))
    return {
      read: (prefix) => transact(() => [...this.entries].filter(([key]) => key.startsWith(prefix)).sort()),
      write: (changes) =>
        transact(() => {
          for (const [key, value] of changes)
            void (value === null ? this.entries.delete(key) : this.entries.set(key, value))
        }),
      lock: (name) =>
        new Promise((resolve) =>
          later(() => {
            if (tab.isDead) return
            if (this.locks.has(name)) return resolve(undefined)
            const held = { tab }
            this.locks.set(name, held)
            resolve(() => later(() => this.locks.get(name) === held && this.locks.delete(name)))
          }),
        ),
    }
  }

  /** The browser frees a dead tab's locks, after what it had begun to write. */
  bury(tab) {
    const free = () => this.locks.forEach((held, name) => held.tab === tab && this.locks.delete(name))
    void (this.stalled ? this.stalled.push(free) : this.transactions(free))
  }
}
