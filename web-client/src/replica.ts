// One copy of a document, as a state machine with no socket or clock in it.
//
// `confirmed` is always a state that the server had. `visible` is that state with the pending
// updates run again on top. An update keeps its number and its tree from the moment it is written.

import { Collection } from './barql/collection.js'
import { LaasieError } from './barql/error.js'
import { apply, evaluate } from './barql/eval.js'
import { limits, overLimit } from './barql/limits.js'
import type { Expr } from './barql/program.js'
import { fromTree, toTree } from './barql/tree.js'
import { reuse, type Value } from './barql/value.js'
import { type News, toError } from './protocol.js'

/** The server keeps each outcome until it is acknowledged, and will keep this many. */
const MOST_IN_FLIGHT = 4096
const FRAME_CHARACTERS = 256 << 10

interface Pending {
  readonly update: Expr
  readonly tree: string
  /** The visible state up to and including this update, or nothing if it fails there. */
  after: Value | undefined
}

/** What became of the update with a number: its timestamp, or why it was refused. */
export type Settlement = readonly [seq: number, outcome: number | LaasieError]

export class Replica {
  epoch: string | undefined
  t = 0
  confirmed: Value = Collection.empty
  visible: Value = Collection.empty
  /** The number of the last update whose outcome is known. The pending ones follow it. */
  settled = 0
  private pending: Pending[] = []
  /** The number of the last update ever sent, and of the last sent since the document was opened. */
  private sent = 0
  private sentSinceOpened = 0
  private hasDiverged = false

  constructor(readonly id: string) {}

  /** The number of the last update written. */
  get written(): number {
    return this.settled + this.pending.length
  }

  /**
   * Shows an update at once, and returns its number. One that fails here is still sent: this
   * replica may be behind, and only the server can refuse.
   */
  write(update: Expr): number {
    const tree = toTree(update)
    if (tree.length > limits.update_size / 3 && new Blob([tree]).size > limits.update_size)
      throw overLimit('update_size')
    const after = attempt(update, this.visible)
    this.pending.push({ update, tree, after })
    this.visible = reuse(this.visible, after ?? this.visible)
    return this.written
  }

  /** The fields of an `open` frame. */
  position(): object {
    const { id: replica, epoch, t, settled, sent } = this
    return { replica, epoch, t, settled, sent, snapshot: this.hasDiverged || undefined }
  }

  /** The next updates to send, if there are any and the server has room for them. */
  takeOutgoing(): { seq: number; trees: string[] } | undefined {
    const first = Math.max(this.sentSinceOpened, this.settled)
    const trees: string[] = []
    for (
      let index = first - this.settled, length = 0;
      index < MOST_IN_FLIGHT && length < FRAME_CHARACTERS;
      index++
    ) {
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
    const own = this.pending.slice(0, settlements.length)
    // When the server only did what this replica has done already, there is nothing to run again.
    const isAsForeseen =
      news.entries?.length === own.length &&
      settlements.every(
        ([, outcome], index) => typeof outcome === 'number' && own[index]?.after !== undefined,
      )

    this.confirmed = isAsForeseen ? (own.at(-1)?.after ?? this.confirmed) : this.advanced(news)
    this.t = news.t
    this.epoch = news.epoch ?? this.epoch
    this.settled += own.length
    this.pending.splice(0, own.length)
    if (!news.entries) [this.sentSinceOpened, this.hasDiverged] = [this.settled, false]
    if (!isAsForeseen) this.rebase()
    if (this.pending.length === 0) this.confirmed = this.visible
    return settlements
  }

  private settlementsIn({ outcomes = [] }: News): Settlement[] {
    const settlements: Settlement[] = []
    for (const outcome of outcomes) {
      for (
        let seq = this.settled + settlements.length + 1;
        seq < outcome.seq + outcome.count && seq <= this.written;
        seq++
      ) {
        settlements.push([seq, outcome.error ? toError(outcome.error) : outcome.t + seq - outcome.seq])
      }
    }
    return settlements
  }

  private advanced({ t, entries, replay, snapshot }: News): Value {
    try {
      if (entries && this.t + entries.length !== t)
        throw new Error(`the entries after ${this.t} do not end at ${t}`)
      const trees = entries ?? replay ?? [snapshot]
      return trees.reduce<Value>((state, tree) => evaluate(fromTree(tree), state, true), this.confirmed)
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
    for (const pending of this.pending) {
      pending.after = attempt(pending.update, state)
      state = pending.after ?? state
    }
    this.visible = reuse(this.visible, state)
  }
}

function attempt(update: Expr, state: Value): Value | undefined {
  try {
    return apply(update, state)
  } catch {
    return undefined
  }
}
