// A replica at work: its channel, its storage, the promises of its writes, and who is listening.
// `Doc` and the handles for text, lists and undo are faces of this.

import { LaasieError } from './barql/error.js'
import { type Expr, sequence } from './barql/program.js'
import type { Value } from './barql/value.js'
import { Channel } from './channel.js'
import type { Transport } from './endpoint.js'
import { Typist } from './ids.js'
import { Deferred } from './deferred.js'
import { Listeners } from './listeners.js'
import { DROPPED } from './nulls.js'
import type { Written } from './pending/written.js'
import type { News, PeerNews } from './protocol.js'
import { Replica, type Settlement } from './replica.js'
import { instant } from './time.js'
import type { Progress } from './traffic.js'
import type { Reversal } from './undo/reversal.js'

interface Batch {
  readonly statements: Expr[]
  readonly outcome: Deferred<number>
  state: Value
  /** A write in it could not be built, so none of it is made. */
  error?: LaasieError
}

/** Starts on finding the replica's place in storage, and on restoring it from there if it was saved. */
export type Claim = (replica: Replica, events: KeeperEvents) => Keeper

/** What keeps a replica saved. */
export interface Keeper {
  wrote(): void
  advanced(): void
  /** Of the updates up to number `wanted`, the last that may be sent. */
  sendable(wanted: number): number
  close(): Promise<void>
}

export interface KeeperEvents {
  /** If storage fails at first, this comes again once it works. */
  loaded(isRestored: boolean): void
  /** More updates may be sendable. */
  saved(): void
  failed(error: LaasieError): void
  /** It is closed, and these could not be saved. */
  gaveUp(unsaved: readonly Written[]): void
}

export class Session {
  readonly replica: Replica
  readonly typist = new Typist()
  readonly channel: Channel
  /** There is something to show: the saved state, or the server's. */
  readonly ready = new Deferred<void>()
  readonly changes = new Listeners<[]>()
  readonly writes = new Listeners<[Written]>()
  readonly refusals = new Listeners<[LaasieError, Written | undefined]>()
  readonly errors = new Listeners<[LaasieError]>()
  readonly openings = new Listeners<[News]>()
  readonly arrivals = new Listeners<[News, readonly Settlement[]]>()
  readonly peers = new Listeners<[readonly PeerNews[] | undefined]>()
  readonly progress = new Listeners<[Progress]>()
  readonly ended = new Deferred<void>()
  closedBy: LaasieError | undefined
  nulls = DROPPED
  private readonly caughtUp = new Deferred<void>()
  private batch: Batch | undefined
  private readonly keeper: Keeper | undefined
  /** Until storage has answered, or has had its time. */
  isLoading: boolean

  constructor(
    readonly name: string,
    private readonly transport: Transport,
    claim?: Claim,
    user?: () => string | undefined,
  ) {
    this.replica = new Replica(user)
    this.channel = new Channel(name, this.replica, transport, {
      advanced: (settlements, news): void => {
        this.keeper?.advanced()
        this.ready.resolve()
        this.caughtUp.resolve()
        this.settle(settlements)
        this.changes.call()
        if (news.entries) this.arrivals.call(news, settlements)
        else this.openings.call(news)
      },
      heard: (peers): void => this.peers.call(peers),
      failed: (error, fatal): void => {
        if (fatal) this.end(error)
        this.errors.call(error)
      },
      progressed: (progress): void => this.progress.call(progress),
      sendable: (): number => this.keeper?.sendable(this.replica.release()) ?? this.replica.release(),
    })
    this.isLoading = !!claim
    this.keeper = claim?.(this.replica, {
      loaded: (isRestored): void => this.loaded(isRestored),
      saved: (): void => this.channel.flushSoon(),
      failed: (error): void => this.errors.call(error),
      gaveUp: (unsaved): void => this.giveUp(unsaved),
    })
    if (!claim) transport.attach(this.channel)
  }

  /** What reads see, which inside a batch includes the batch so far. */
  get state(): Value {
    return this.batch?.state ?? this.replica.visible
  }

  write(build: () => Expr, reversal?: Reversal): Promise<number> {
    const { batch } = this
    try {
      if (this.closedBy) throw this.closedBy
      const update = build()
      if (!batch) return this.commit(update, undefined, reversal)
      batch.statements.push(update)
      batch.state =
        this.replica.foresee(update, batch.state, this.replica.written + 1, Date.now()) ?? batch.state
    } catch (error) {
      if (!batch) return this.refuse(error, new Deferred())
      batch.error ??= asLaasieError(error)
    }
    return batch.outcome.promise
  }

  /** Makes one update of all the writes that `fill` makes. A batch inside a batch joins it. */
  inBatch(fill: () => unknown): Promise<number> {
    const outer = this.batch
    const batch = (this.batch ??= { statements: [], outcome: new Deferred(), state: this.replica.visible })
    try {
      const result = fill()
      if (result instanceof Promise && result !== batch.outcome.promise) {
        throw new LaasieError('invalid', 'a batch cannot await: make its writes at once')
      }
    } catch (error) {
      batch.error ??= asLaasieError(error)
      if (!outer) batch.outcome.reject(batch.error)
      throw error
    } finally {
      this.batch = outer
    }
    if (outer) return batch.outcome.promise
    try {
      if (batch.error) throw batch.error
      if (batch.statements.length > 0) return this.commit(sequence(batch.statements), batch)
      return Promise.resolve(this.replica.t)
    } catch (error) {
      return this.refuse(error, batch.outcome)
    }
  }

  /** Writes an undo or a redo. Inside a batch, that is a write like any other. */
  reverse(update: Expr, reversal: Reversal): Written | undefined {
    const seq = this.replica.written + 1
    void this.write(() => update, reversal)
    return this.replica.numbered(seq)
  }

  async synced(): Promise<void> {
    const last = this.replica.pending.at(-1)
    await this.caughtUp.promise
    // Updates restored from storage come before any that was written here.
    const awaited = last ?? this.replica.pending.findLast(({ isRestored }) => isRestored)
    if (!awaited || awaited.seq <= this.replica.settled) return
    if (this.closedBy) throw this.closedBy
    await awaited.outcome().catch((error: unknown) => {
      if (error === this.closedBy) throw error
    })
  }

  end(error: LaasieError): void {
    if (this.closedBy) return
    this.closedBy = error
    this.channel.close(!this.keeper)
    void this.keeper?.close()
    this.ended.resolve()
    this.ready.reject(error)
    this.caughtUp.reject(error)
    for (const written of this.replica.pending) written.settle(error)
    // With storage they are not lost, and are sent by whoever finds them there.
    if (!this.keeper) this.giveUp(this.replica.pending)
  }

  private loaded(isRestored: boolean): void {
    if (this.closedBy) return
    if (isRestored) this.ready.resolve()
    this.changes.call()
    if (this.isLoading && !this.closedBy) this.transport.attach(this.channel)
    this.isLoading = false
  }

  private giveUp(updates: readonly Written[]): void {
    for (const written of updates) if (this.closedBy) this.refusals.call(this.closedBy, written)
  }

  private commit(update: Expr, batch: Batch | undefined, reversal?: Reversal): Promise<number> {
    // A clock that is set back must not put an update before its elders.
    const time = Math.max(instant(), this.replica.pending.at(-1)?.time ?? 0)
    const written = this.replica.write(update, time, reversal)
    const outcome = written.outcome(batch?.outcome)
    this.keeper?.wrote()
    this.channel.flushSoon()
    this.writes.call(written)
    this.changes.call()
    return outcome
  }

  private refuse(error: unknown, outcome: Deferred<number>): Promise<number> {
    const refusal = asLaasieError(error)
    outcome.reject(refusal)
    this.refusals.call(refusal, undefined)
    return outcome.promise
  }

  /** Every promise is settled before any listener runs, since a listener may close the document. */
  private settle(settlements: readonly Settlement[]): void {
    for (const [written, outcome] of settlements) written.settle(outcome ?? this.replica.t)
    for (const [written, outcome] of settlements)
      if (outcome instanceof LaasieError) this.refusals.call(outcome, written)
  }
}

function asLaasieError(error: unknown): LaasieError {
  return error instanceof LaasieError ? error : new LaasieError('invalid', String(error))
}
