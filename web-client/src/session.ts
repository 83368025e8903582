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
import type { News, PeerNews } from './protocol.js'
import { attempt, Replica, type Settlement, type Written } from './replica.js'
import type { Saver } from './storage/saver.js'

interface Batch {
  readonly statements: Expr[]
  readonly outcome: Deferred<number>
  state: Value
  /** A write in it could not be built, so none of it is made. */
  error?: LaasieError
}

/** Finds the replica's place in storage, and restores it from there if it was saved. */
export type Claim = (replica: Replica, events: SaverEvents) => Promise<{ saver: Saver; isRestored: boolean }>

export interface SaverEvents {
  saved(): void
  failed(error: LaasieError): void
}

export class Session {
  readonly replica = new Replica()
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
  readonly ended = new Deferred<void>()
  closedBy: LaasieError | undefined
  private readonly caughtUp = new Deferred<void>()
  private readonly promised = new Map<Written, Deferred<number>>()
  private batch: Batch | undefined
  private saver: Saver | undefined

  constructor(
    readonly name: string,
    private readonly transport: Transport,
    private readonly claim?: Claim,
  ) {
    this.channel = new Channel(name, this.replica, transport, {
      advanced: (settlements, news): void => {
        this.saver?.advanced()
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
      sendable: (): number => this.saver?.sendable() ?? Infinity,
    })
    if (claim) void this.load(claim)
    else transport.attach(this.channel)
  }

  /** What reads see, which inside a batch includes the batch so far. */
  get state(): Value {
    return this.batch?.state ?? this.replica.visible
  }

  write(build: () => Expr): Promise<number> {
    const { batch } = this
    try {
      if (this.closedBy) throw this.closedBy
      const update = build()
      if (!batch) return this.commit(update, new Deferred())
      batch.statements.push(update)
      batch.state = attempt(update, batch.state) ?? batch.state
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
      if (batch.statements.length > 0) return this.commit(sequence(batch.statements), batch.outcome)
      return Promise.resolve(this.replica.t)
    } catch (error) {
      return this.refuse(error, batch.outcome)
    }
  }

  async synced(): Promise<void> {
    const last = this.replica.pending.at(-1)
    await this.caughtUp.promise
    // Updates restored from storage come before any that was written here.
    const awaited = last ?? this.replica.pending.findLast(({ isRestored }) => isRestored)
    if (!awaited || !this.replica.pending.includes(awaited)) return
    if (this.closedBy) throw this.closedBy
    const outcome = this.promised.get(awaited) ?? new Deferred<number>()
    this.promised.set(awaited, outcome)
    await outcome.promise.catch((error: unknown) => {
      if (error === this.closedBy) throw error
    })
  }

  end(error: LaasieError): void {
    if (this.closedBy) return
    this.closedBy = error
    this.channel.close(!this.claim)
    void this.saver?.close()
    this.ended.resolve()
    this.ready.reject(error)
    this.caughtUp.reject(error)
    this.promised.forEach(({ reject }) => reject(error))
    // With storage they are not lost, and are sent by whoever finds them there.
    if (!this.claim) this.replica.pending.forEach((written) => this.refusals.call(error, written))
  }

  private async load(claim: Claim): Promise<void> {
    const events = {
      saved: (): void => this.channel.flushSoon(),
      failed: (error: LaasieError): void => this.errors.call(error),
    }
    try {
      const { saver, isRestored } = await claim(this.replica, events)
      this.saver = saver
      if (isRestored) this.ready.resolve()
      this.changes.call()
    } catch (error) {
      events.failed(new LaasieError('storage', `"${this.name}" will not be saved: ${String(error)}`))
    }
    if (this.closedBy) await this.saver?.close()
    else this.transport.attach(this.channel)
  }

  private commit(update: Expr, outcome: Deferred<number>): Promise<number> {
    const written = this.replica.write(update)
    this.promised.set(written, outcome)
    this.saver?.wrote()
    this.channel.flushSoon()
    this.writes.call(written)
    this.changes.call()
    return outcome.promise
  }

  private refuse(error: unknown, outcome: Deferred<number>): Promise<number> {
    const refusal = asLaasieError(error)
    outcome.reject(refusal)
    this.refusals.call(refusal, undefined)
    return outcome.promise
  }

  /** Every promise is settled before any listener runs, since a listener may close the document. */
  private settle(settlements: readonly Settlement[]): void {
    for (const [written, outcome] of settlements) {
      if (outcome instanceof LaasieError) this.promised.get(written)?.reject(outcome)
      else this.promised.get(written)?.resolve(outcome ?? this.replica.t)
      this.promised.delete(written)
    }
    for (const [written, outcome] of settlements)
      if (outcome instanceof LaasieError) this.refusals.call(outcome, written)
  }
}

function asLaasieError(error: unknown): LaasieError {
  return error instanceof LaasieError ? error : new LaasieError('invalid', String(error))
}
