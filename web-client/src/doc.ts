// A document as an application sees it.

import { LaasieError } from './barql/error.js'
import { toPlain } from './barql/json.js'
import { toKeys } from './barql/path.js'
import type { Expr } from './barql/program.js'
import { at, type Value } from './barql/value.js'
import { Channel, type Link } from './channel.js'
import { Deferred, Listeners } from './listeners.js'
import { Replica, type Settlement } from './replica.js'
import type { At, Frozen, Patch, Path, PathTo, State } from './types.js'
import * as updates from './update.js'

/** What a document tells its listeners, besides changes. */
export interface DocEvents {
  /** One of this replica's updates was refused, and has been rolled back. */
  refused: LaasieError
  /** The document could not be opened or followed. Unless it is now closed, it is trying again. */
  error: LaasieError
}

/**
 * An open document. Each write shows at once and returns a promise of its timestamp. That promise
 * may be ignored: a refusal also rolls the write back and fires `refused`.
 */
export class Doc<T = unknown> {
  /** Resolves once the document has first caught up with the server. */
  readonly ready: Promise<void>
  /** @internal */
  readonly channel: Channel
  private readonly replica = new Replica(randomId())
  private readonly opened = new Deferred<void>()
  private readonly promised = new Map<number, Deferred<number>>()
  private readonly changes = new Listeners<[]>()
  private readonly events = { refused: new Listeners<[LaasieError]>(), error: new Listeners<[LaasieError]>() }
  private closedBy: LaasieError | undefined

  /** @internal */
  constructor(
    readonly name: string,
    link: Link,
    private readonly onClosed: () => void,
  ) {
    this.ready = this.opened.promise
    this.channel = new Channel(name, this.replica, link, {
      advanced: (settlements): void => {
        this.opened.resolve()
        this.settle(settlements)
        this.changes.call()
      },
      failed: (error, fatal): void => {
        if (fatal) this.end(error)
        this.events.error.call(error)
      },
    })
  }

  /** The confirmed state with the pending updates on top. Frozen; untouched parts keep their identity. */
  get state(): State<T> {
    return toPlain(this.replica.visible) as State<T>
  }

  /** The timestamp of the confirmed state. */
  get timestamp(): number {
    return this.replica.t
  }

  /** How many of this replica's updates await their outcome. */
  get pending(): number {
    return this.promised.size
  }

  /** The value at a path, or `undefined`. Costs that value, not the document. */
  get<const P extends Path<T>>(path: P): Frozen<At<T, P>> | undefined {
    return shown(at(this.replica.visible, toKeys(path))) as Frozen<At<T, P>> | undefined
  }

  /** Calls the listener after each change of the state. Returns the unsubscribe. */
  subscribe(listener: (state: State<T>) => void): () => void
  /** Calls the listener after each change of the value at a path. Returns the unsubscribe. */
  subscribe<const P extends Path<T>>(
    path: P,
    listener: (value: Frozen<At<T, P>> | undefined) => void,
  ): () => void
  subscribe(first: unknown, second?: unknown): () => void {
    const [keys, listener] = (second ? [toKeys(first), second] : [[], first]) as [
      string[],
      (value: unknown) => void,
    ]
    if (typeof listener !== 'function') throw new LaasieError('invalid', 'subscribe needs a function to call')
    let last = at(this.replica.visible, keys)
    return this.changes.add(() => {
      const value = at(this.replica.visible, keys)
      if (value !== last) listener(shown((last = value)))
    })
  }

  /** Calls the listener on an event. Returns the unsubscribe. */
  on<E extends keyof DocEvents>(event: E, listener: (value: DocEvents[E]) => void): () => void {
    if (!Object.hasOwn(this.events, event)) {
      throw new LaasieError('invalid', `there is no event "${event}"; for changes, use subscribe`)
    }
    return this.events[event].add(listener)
  }

  /** Sets the value at a path, creating the collections above it. Null removes it. */
  set<const P extends Path<T>>(path: P, value: Frozen<At<T, P>> | null): Promise<number> {
    return this.write(() => updates.set(path, value))
  }

  /** Adds to the number at a path, a missing one counting as 0. Concurrent increments all count. */
  increment<const P extends Path<T>>(path: PathTo<T, P, number>, amount = 1): Promise<number> {
    return this.write(() => updates.increment(path, amount))
  }

  /** Sets some members of the collection at a path and leaves the others. A null member is removed. */
  merge<const P extends Path<T>>(path: P, patch: Patch<NonNullable<At<T, P>>>): Promise<number> {
    return this.write(() => updates.merge(path, patch))
  }

  /** Removes the value at a path, if there is one. */
  delete(path: Path<T>): Promise<number> {
    return this.write(() => updates.remove(path))
  }

  /** Applies a BarQL program, all or nothing, to the state at its place in the server's order. */
  update(update: updates.Update | string): Promise<number> {
    return this.write(() => updates.program(update))
  }

  /** Resolves once the document is ready and every update written so far is confirmed or refused. */
  async synced(): Promise<void> {
    const last = this.promised.get(this.replica.written)?.promise
    await this.ready
    await last?.catch((error: unknown) => {
      if (error === this.closedBy) throw error
    })
  }

  /** Stops following the document. Updates still pending are rejected, so await `synced` first. */
  close(): void {
    this.end(
      new LaasieError(
        'closed',
        `"${this.name}" is closed; an update that was pending may or may not be applied`,
      ),
    )
  }

  private write(build: () => Expr): Promise<number> {
    const outcome = new Deferred<number>()
    try {
      if (this.closedBy) throw this.closedBy
      this.promised.set(this.replica.write(build()), outcome)
      this.channel.flushSoon()
      this.changes.call()
    } catch (error) {
      const refusal = error instanceof LaasieError ? error : new LaasieError('invalid', String(error))
      outcome.reject(refusal)
      this.events.refused.call(refusal)
    }
    return outcome.promise
  }

  /** Every promise is settled before any listener runs, since a listener may close the document. */
  private settle(settlements: readonly Settlement[]): void {
    for (const [seq, outcome] of settlements) {
      if (typeof outcome === 'number') this.promised.get(seq)?.resolve(outcome)
      else this.promised.get(seq)?.reject(outcome)
      this.promised.delete(seq)
    }
    for (const [, outcome] of settlements) if (typeof outcome !== 'number') this.events.refused.call(outcome)
  }

  private end(error: LaasieError): void {
    if (this.closedBy) return
    this.closedBy = error
    this.channel.close(true)
    this.onClosed()
    this.opened.reject(error)
    this.settle(Array.from(this.promised.keys(), (seq) => [seq, error]))
  }
}

function shown(value: Value): unknown {
  return toPlain(value) ?? undefined
}

/** 96 random bits. `randomUUID` is missing from pages that are not served securely. */
function randomId(): string {
  const base64 = btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(12))))
  return base64.replaceAll('+', '-').replaceAll('/', '_')
}
