// A document as an application sees it.

import { LaasieError } from './barql/error.js'
import { toPlain } from './barql/json.js'
import { toKeys } from './barql/path.js'
import type { Expr } from './barql/program.js'
import { Text } from './barql/text/mod.js'
import { at, type Value } from './barql/value.js'
import { SharedList } from './list.js'
import { Presence } from './presence.js'
import type { Session } from './session.js'
import { SharedText } from './text.js'
import { type CatchUp, catchUpIn, entriesIn, type Entry, type Progress } from './traffic.js'
import type { At, Frozen, ItemAt, Patch, Path, PathTo, State } from './types.js'
import * as updates from './update.js'

/** What a document tells its listeners, besides changes. */
export interface DocEvents {
  /** One of this replica's updates was refused, and has been rolled back. */
  refused: LaasieError
  /** The document could not be opened, followed or saved. Unless it is now closed, it is trying again. */
  error: LaasieError
  /** An entry has arrived. Those that a catch-up covers are not told one by one. */
  entry: Entry
  /** The document has caught up, on opening or after a reconnection. */
  catchUp: CatchUp
  /** Another part of a large update has reached the server, or of a large catch-up or entry has come. */
  progress: Progress
}

/**
 * An open document. Each write shows at once and returns a promise of its timestamp. That promise
 * may be ignored: a refusal also rolls the write back and fires `refused`.
 */
export class Doc<T = unknown, Self = Record<string, unknown>> {
  readonly name: string
  /** Resolves once there is a state to show: the one in storage, or else the server's. */
  readonly ready: Promise<void>
  readonly presence: Presence<Self>
  /** @internal */
  readonly session: Session
  private readonly lists = new Map<string, unknown>()

  /** @internal */
  constructor(session: Session) {
    this.session = session
    this.name = session.name
    this.ready = session.ready.promise
    this.presence = new Presence(session)
  }

  /** The confirmed state with the pending updates on top. Frozen; untouched parts keep their identity. */
  get state(): State<T> {
    return toPlain(this.session.state) as State<T>
  }

  /** The timestamp of the confirmed state. */
  get timestamp(): number {
    return this.session.replica.t
  }

  /** How many of this replica's updates await their outcome. */
  get pending(): number {
    return this.session.replica.pending.length
  }

  /** The value at a path, or `undefined`. Costs that value, not the document. */
  get<const P extends Path<T>>(path: P): Frozen<At<T, P>> | undefined {
    return shown(at(this.session.state, toKeys(path))) as Frozen<At<T, P>> | undefined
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
    let last = at(this.session.state, keys)
    return this.session.changes.add(() => {
      const value = at(this.session.state, keys)
      if (value === last) return
      const [before, after] = [last instanceof Text ? shown(last) : last, shown((last = value))]
      // A text may have new ids and the same string.
      if (after !== before) listener(after)
    })
  }

  /** Calls the listener on an event. Returns the unsubscribe. */
  on<E extends keyof DocEvents>(event: E, listener: (value: DocEvents[E]) => void): () => void {
    const { session } = this
    const tell = listener as (value: DocEvents[keyof DocEvents]) => void
    if (event === 'refused') return session.refusals.add((error) => tell(error))
    if (event === 'error') return session.errors.add(tell)
    if (event === 'progress') return session.progress.add(tell)
    if (event === 'catchUp') return session.openings.add((news) => tell(catchUpIn(news)))
    if (event === 'entry')
      return session.arrivals.add((...arrival) => entriesIn(...arrival).forEach((entry) => tell(entry)))
    throw new LaasieError('invalid', `there is no event "${String(event)}"; for changes, use subscribe`)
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

  /** Sets the value at a path unless there is one. Of several replicas that try at once, the first does. */
  initialize<const P extends Path<T>>(path: P, value: Frozen<At<T, P>>): Promise<number> {
    return this.write(() => updates.initialize(path, value))
  }

  /** Makes one atomic update of all the writes that `fill` makes. Its reads see its earlier writes. */
  batch(fill: () => unknown): Promise<number> {
    return this.session.inBatch(fill)
  }

  /** The text at a path, which any number of people can edit at once. */
  text<const P extends Path<T>>(path: PathTo<T, P, string>): SharedText {
    return new SharedText(this.session, toKeys(path), (build) => this.write(build))
  }

  /** The list at a path. It is the same object each time. */
  list<const P extends Path<T>>(path: P): SharedList<ItemAt<T, P>, P> {
    const keys = toKeys(path)
    const list =
      this.lists.get(JSON.stringify(keys)) ?? new SharedList(this.session, keys, (build) => this.write(build))
    this.lists.set(JSON.stringify(keys), list)
    return list as SharedList<ItemAt<T, P>, P>
  }

  /** Resolves once the document has caught up, and every update so far is confirmed or refused. */
  synced(): Promise<void> {
    return this.session.synced()
  }

  /** Stops following the document. Without storage, pending updates are given up: await `synced` first. */
  close(): void {
    this.session.end(new LaasieError('closed', `"${this.name}" was closed before the outcome was known`))
  }

  private write(build: () => Expr): Promise<number> {
    const isItem = (keys: readonly string[]): boolean => this.lists.has(JSON.stringify(keys.slice(0, -1)))
    return this.session.write(() => (this.lists.size > 0 ? updates.withinItems(build(), isItem) : build()))
  }
}

function shown(value: Value): unknown {
  return toPlain(value) ?? undefined
}
