// One copy of a document, as a state machine with no socket or clock in it.
//
// `confirmed` is always a state that the server had. `visible` is that state with the pending
// updates run again on top. While an update may be on its way, its number and its tree never change.

import { Collection } from './barql/collection.js'
import { LaasieError } from './barql/error.js'
import { attempt, evaluate } from './barql/eval.js'
import { checkSize } from './barql/limits.js'
import { type Expr, mayHaveAnEffect } from './barql/program.js'
import { fromTree, toTree } from './barql/tree.js'
import { reuse, type Value } from './barql/value.js'
import { randomId } from './ids.js'
import { Mover } from './pending/placement.js'
import { Written } from './pending/written.js'
import { type News, toError } from './protocol.js'
import type { Reversal } from './undo/reversal.js'

/** The server keeps each outcome until it is acknowledged, and will keep this many. */
const MOST_IN_FLIGHT = 4096
const FRAME_CHARACTERS = 256 << 10
/** How many of the latest pending updates keep their states, and how many their syntax trees. Tests shrink both. */
export const kept = { states: 16, trees: 512 }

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
  readonly pending: readonly Written[]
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
  isMasked = false
  /** Until a server says otherwise. */
  appendsKeepIds = true
  /** Whether a server may have heard of it. Until then it can become a replica that was saved. */
  isKnown = false
  /** The number of the last update that is ready to be sent. A later reversal may still change. */
  private released = 0
  /** How often the pending updates have had to take other numbers, or other positions in lists. */
  rewrites = 0

  /** `user` gives the id that the server will know its updates by, if it has a token. */
  constructor(private readonly user?: () => string | undefined) {}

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
    Object.assign(this, { id, epoch, t, confirmed, sent, pending: [...pending, ...this.pending] })
    this.numberFrom(settled)
    this.released = Math.max(settled, Math.min(sent, settled + pending.length))
    this.rebase()
  }

  /**
   * Shows an update at once. One that fails here is still sent: this replica may be behind, and
   * only the server can refuse.
   */
  write(update: Expr, time: number, reversal?: Reversal): Written {
    const written = new Written(this.written + 1, checkSize(toTree(update), 'update_size'), time, update)
    const before = (written.before = this.visible)
    const after = (written.after = this.foresee(update, before, written.seq, time))
    if (reversal) written.reversal = reversal
    this.pending.push(written)
    this.lighten(this.pending.length - 1 - kept.states)
    this.lighten(this.pending.length - 1 - kept.trees)
    // An edit shares all that it can already.
    const isEdit = update.kind === 'write' && update.combiner === '~='
    if (after) this.visible = isEdit ? after : reuse(before, after)
    return written
  }

  /** The result of update number `seq`, with this replica's best guess at what only the server knows. */
  foresee(update: Expr, state: Value, seq: number, time: number): Value | undefined {
    return attempt(update, state, {
      user: this.user?.() ?? this.id,
      now: Math.floor(time),
      t: this.t + seq - this.settled,
      replica: this.appendsKeepIds ? this.id : null,
    })
  }

  /** The pending update with a number. */
  numbered(seq: number): Written | undefined {
    return this.pending[seq - this.settled - 1]
  }

  /** The fields of an `open` frame. */
  position(): object {
    this.isKnown = true
    const { id: replica, epoch, t, settled, sent } = this
    return { replica, epoch, t, settled, sent, snapshot: this.hasDiverged || undefined }
  }

  /**
   * Gives the number of the last update that is ready to be sent. A reversal waits for the outcomes that it
   * depends on. One that may have to be made again keeps those after it waiting for its own.
   */
  release(): number {
    for (let next; (next = this.numbered(this.released + 1)); this.released++) {
      if (next.reversal?.isProvisional(this.settled) || this.numbered(this.released)?.reversal?.editsText)
        break
    }
    return this.released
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
    // The frame is likely to be confirmed as a whole, and its result is then the confirmed state.
    if (trees.length > 0) this.numbered(this.sentSinceOpened)?.hold()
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
      settlements.every(
        ([{ update, after }, outcome]) =>
          typeof outcome === 'number' && after !== undefined && !mayHaveAnEffect(update),
      )

    if (!news.entries) this.doubt(settlements)
    const foreseen = isAsForeseen ? settlements.at(-1)?.[0].after : undefined
    this.confirmed = foreseen ?? this.advanced(news, settlements)
    this.t = news.t
    this.epoch = news.epoch ?? this.epoch
    const isRetried = !isAsForeseen && this.isWorthAnotherTry(settlements.at(-1))
    if (isRetried) settlements.pop()
    this.settle(settlements)
    // If storage lost some updates that were sent, their numbers are taken too, and the rest move up.
    const taken = Math.max(this.settled + Number(isRetried), news.seq ?? 0)
    if (taken > this.settled) {
      this.numberFrom(taken)
      this.rewrites++
    }
    if (!news.entries) this.opened(news)
    if (!isAsForeseen) {
      this.keepPushesLast()
      this.rebase()
    }
    if (this.pending.length === 0) this.confirmed = this.visible
    return settlements
  }

  /** Whether this is a reversal that lost a race, and that comes out otherwise now. */
  private isWorthAnotherTry([written, outcome]: Settlement | [] = []): boolean {
    const isMisfit = outcome instanceof LaasieError && outcome.code === 'type'
    if (!isMisfit || !written?.reversal || written.seq !== this.released) return false
    return toTree(written.reversal.build(this.confirmed, this.isMasked)) !== written.tree
  }

  /** A catch-up does not say what state an update ran on. That is known only if nobody else's came before it. */
  private doubt(settlements: readonly Settlement[]): void {
    let t = this.t
    for (const [written, outcome] of settlements) {
      const isAsForeseen =
        written.after === undefined
          ? outcome instanceof LaasieError
          : outcome === ++t && !mayHaveAnEffect(written.update)
      if (!isAsForeseen) t = NaN
      written.isGuessed = Number.isNaN(t)
    }
  }

  private settle(settlements: readonly Settlement[]): void {
    for (const [written, outcome] of settlements) if (typeof outcome !== 'number') written.after = undefined
    this.pending.splice(0, settlements.length)
    this.settled += settlements.length
    this.released = Math.max(this.released, this.settled)
  }

  private numberFrom(settled: number): void {
    this.settled = this.released = settled
    this.pending.forEach((written, index) => (written.seq = settled + index + 1))
  }

  /** No pending update is on its way now: the server has dropped what was sent before. */
  private opened({ masked = false }: News): void {
    this.sentSinceOpened = this.settled
    this.hasDiverged = false
    this.isMasked = masked
  }

  /** What is on its way cannot move, and nothing behind it needs to. */
  private keepPushesLast(): void {
    if (this.inFlight > 0) return
    const mover = new Mover(this.confirmed)
    const moved = this.pending.filter((written) => written.rewrite((update) => mover.move(update)))
    if (moved.length > 0) this.rewrites++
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
        const entry = fromTree(tree)
        const after = evaluate(entry, before, true)
        const written = own.get(this.t + index + 1)
        if (written)
          Object.assign(written, { before, after }, mayHaveAnEffect(written.update) && { effect: entry })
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
    for (const [index, written] of this.pending.entries()) {
      const { reversal } = written
      if (reversal && written.seq > this.released) written.rewrite(() => reversal.build(state, this.isMasked))
      written.before = state
      written.after = this.foresee(written.update, state, written.seq, written.time)
      state = written.after ?? state
      this.lighten(index)
    }
    this.visible = reuse(this.visible, state)
  }

  /** Those that are on their way, or soon will be, keep their syntax trees too. */
  private lighten(index: number): void {
    const written = this.pending[index]
    const later = this.pending.length - 1 - index
    if (later >= kept.states) written?.dropStates()
    if (later >= kept.trees && index >= this.inFlight + kept.trees) written?.dropSyntax()
  }
}
