// One copy of a document, as a state machine with no socket or clock in it.
//
// `confirmed` is always a state that the server had. `visible` is that state with the pending
// updates run again on top. Once an update has been sent, its number and its tree never change.

import { Collection } from './barql/collection.js'
import { LaasieError } from './barql/error.js'
import { apply, evaluate } from './barql/eval.js'
import { checkSize } from './barql/limits.js'
import type { Expr } from './barql/program.js'
import { fromTree, toTree } from './barql/tree.js'
import { reuse, type Value } from './barql/value.js'
import { randomId } from './ids.js'
import { type News, toError } from './protocol.js'

/** The server keeps each outcome until it is acknowledged, and will keep this many. */
const MOST_IN_FLIGHT = 4096
const FRAME_CHARACTERS = 256 << 10

/** One of this replica's updates. */
export interface Written {
  readonly update: Expr
  readonly tree: string
  /** The state that it runs on, as far as is known, and the result unless it fails there. */
  before: Value
  after: Value | undefined
  /** It was written before a reload. */
  readonly isRestored: boolean
}

/** An update's timestamp, or why it was refused, or nothing if that was seen before a reload. */
export type Settlement = readonly [Written, number | LaasieError | undefined]

/** All of a replica that outlives a reload. */
export interface Saved {
  readonly id: string
  readonly epoch: string | undefined
  readonly t: number
  readonly state: unknown
  readonly settled: number
  readonly sent: number
  readonly pending: readonly string[]
}

export class Replica {
  id = randomId(16)
  epoch: string | undefined
  t = 0
  confirmed: Value = Collection.empty
  visible: Value = Collection.empty
  /** The number of the last update whose outcome is known. The pending ones follow it. */
  settled = 0
  pending: Written[] = []
  /** The number of the last update ever sent, and of the last sent since the document was opened. */
  sent = 0
  private sentSinceOpened = 0
  private hasDiverged = false
  private isMasked = false
  /** How often the updates that were never sent have had to take other numbers. */
  renumberings = 0

  /** The number of the last update written. */
  get written(): number {
    return this.settled + this.pending.length
  }

  /** How many updates are on their way. */
  get inFlight(): number {
    return this.sentSinceOpened - this.settled
  }

  /** Becomes a replica that was saved, before it has first opened the document. */
  restore({ id, epoch, t, state, settled, sent, pending }: Saved): void {
    const confirmed = evaluate(fromTree(state), null, true)
    const restored = pending.map((tree): Written => {
      return { update: fromTree(JSON.parse(tree)), tree, before: null, after: undefined, isRestored: true }
    })
    Object.assign(this, { id, epoch, t, confirmed, settled, sent, pending: [...restored, ...this.pending] })
    this.rebase()
  }

  /**
   * Shows an update at once. One that fails here is still sent: this replica may be behind, and
   * only the server can refuse.
   */
  write(update: Expr): Written {
    const tree = checkSize(toTree(update), 'update_size')
    const before = this.visible
    const after = attempt(update, before)
    const written = { update, tree, before, after, isRestored: false }
    this.pending.push(written)
    // An edit shares all that it can already.
    const isEdit = update.kind === 'write' && update.combiner === '~='
    if (after) this.visible = isEdit ? after : reuse(before, after)
    return written
  }

  /** The fields of an `open` frame. */
  position(): object {
    const { id: replica, epoch, t, settled, sent } = this
    return { replica, epoch, t, settled, sent, snapshot: this.hasDiverged || undefined }
  }

  /** The next updates to send, up to number `last`, if there are any and the server has room. */
  takeOutgoing(last: number): { seq: number; trees: string[] } | undefined {
    const first = Math.max(this.sentSinceOpened, this.settled)
    const trees: string[] = []
    const end = Math.min(MOST_IN_FLIGHT, last - this.settled)
    for (let index = first - this.settled, length = 0; index < end && length < FRAME_CHARACTERS; index++) {
      const next = this.pending[index]
      if (!next) break
      trees.push(next.tree)
      length += next.tree.length
    }
    this.sentSinceOpened = first + trees.length
    this.sent = Math.max(this.sent, this.sentSinceOpened)
    return trees.length > 0 ? { seq: first + 1, trees } : undefined
  }

  /**
   * Takes in an `opened` or an `entries` frame, all or nothing: the middle of a compacted log is no
   * real state. If that fails it throws, and the next `position` asks for a snapshot.
   */
  receive(news: News): Settlement[] {
    const settlements = this.settlementsIn(news)
    // When the server only did what this replica has done already, there is nothing to run again.
    const isAsForeseen =
      !this.isMasked &&
      news.entries?.length === settlements.length &&
      settlements.every(([{ after }, outcome]) => typeof outcome === 'number' && after !== undefined)

    this.confirmed = isAsForeseen
      ? (settlements.at(-1)?.[0].after ?? this.confirmed)
      : this.advanced(news, settlements)
    this.t = news.t
    this.epoch = news.epoch ?? this.epoch
    this.pending.splice(0, settlements.length)
    this.settled += settlements.length
    if (news.seq !== undefined && news.seq > this.settled) {
      // Storage lost some updates that were sent. Their numbers are taken, so the rest move up.
      this.settled = news.seq
      this.renumberings++
    }
    if (!news.entries)
      [this.sentSinceOpened, this.hasDiverged, this.isMasked] = [this.settled, false, !!news.masked]
    if (!isAsForeseen) this.rebase()
    if (this.pending.length === 0) this.confirmed = this.visible
    return settlements
  }

  private settlementsIn({ outcomes = [], seq: lastIn = 0 }: News): Settlement[] {
    const settlements: Settlement[] = []
    const last = Math.max(lastIn, ...outcomes.slice(-1).map(({ seq, count }) => seq + count - 1))
    for (let seq = this.settled + 1, run = 0; seq <= last; seq++) {
      const written = this.pending[settlements.length]
      if (!written || (seq > this.sent && !written.isRestored)) break
      let outcome = outcomes[run]
      while (outcome && outcome.seq + outcome.count <= seq) outcome = outcomes[++run]
      if (seq > this.sent)
        settlements.push([written, new LaasieError('unknown', 'storage has lost track of this update')])
      else if (!outcome || outcome.seq > seq) settlements.push([written, undefined])
      else settlements.push([written, outcome.error ? toError(outcome.error) : outcome.t + seq - outcome.seq])
    }
    return settlements
  }

  private advanced({ t, entries, replay, snapshot }: News, settlements: readonly Settlement[]): Value {
    const own = new Map(entries && settlements.map(([written, outcome]) => [outcome, written]))
    try {
      if (entries && this.t + entries.length !== t)
        throw new Error(`the entries after ${this.t} do not end at ${t}`)
      return (entries ?? replay ?? [snapshot]).reduce<Value>((before, tree, index) => {
        const after = evaluate(fromTree(tree), before, true)
        const written = own.get(this.t + index + 1)
        if (written) Object.assign(written, { before, after })
        return after
      }, this.confirmed)
    } catch (error) {
      this.hasDiverged = true
      throw new LaasieError(
        'diverged',
        `this replica cannot follow the server's log: ${(error as Error).message}`,
      )
    }
  }

  private rebase(): void {
    let state = this.confirmed
    for (const written of this.pending) {
      written.before = state
      written.after = attempt(written.update, state)
      state = written.after ?? state
    }
    this.visible = reuse(this.visible, state)
  }
}

export function attempt(update: Expr, state: Value): Value | undefined {
  try {
    return apply(update, state)
  } catch {
    return undefined
  }
}
