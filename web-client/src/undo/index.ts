// Undo and redo of this replica's own updates, in groups.

import { toKeys } from '../barql/path.js'
import { at, equal } from '../barql/value.js'
import type { Doc } from '../doc.js'
import { Listeners } from '../listeners.js'
import { attempt, type Written } from '../replica.js'
import type { Session } from '../session.js'
import type { Key } from '../types.js'
import { Inverter } from './inverse.js'

const MOST_GROUPS = 200
/** The session whose update is being made by some manager. To the other managers it is no new edit. */
let reversing: Session | undefined

export interface UndoOptions {
  /** Only updates that change something at or under this path are recorded. */
  readonly path?: readonly Key[]
  /** Updates this close together are undone as one. The default is 500. */
  readonly groupMs?: number
}

/** Starts recording a document's own updates, so that they can be undone. */
export function undoManager<T, Self>(
  doc: Doc<T, Self>,
  { path = [], groupMs = 500 }: UndoOptions = {},
): UndoManager {
  return new UndoManager(doc.session, toKeys(path), groupMs)
}

export type { UndoManager }

class UndoManager {
  private readonly done: Written[][] = []
  private readonly undone: Written[][] = []
  /** While this manager writes, where that update goes. */
  private recordingTo: Written[][] | undefined
  private lastWrite = -Infinity
  private readonly inverter: Inverter
  private readonly listeners = new Listeners<[]>()
  private readonly stops: (() => void)[]

  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly keys: readonly string[],
    private readonly groupMs: number,
  ) {
    this.inverter = new Inverter(session.typist)
    this.stops = [
      session.writes.add((written) => this.record(written)),
      session.refusals.add((_, written) => this.forget(written)),
    ]
  }

  get canUndo(): boolean {
    return this.done.length > 0
  }

  get canRedo(): boolean {
    return this.undone.length > 0
  }

  /** Takes back the latest group of which anything is left. Returns whether there was one. */
  undo(): boolean {
    return this.reverse(this.done, this.undone)
  }

  redo(): boolean {
    return this.reverse(this.undone, this.done)
  }

  /** Has the next update start a group, however soon it comes. */
  endGroup(): void {
    this.lastWrite = -Infinity
  }

  /** Calls the listener when `canUndo` or `canRedo` may have changed. Returns the unsubscribe. */
  subscribe(listener: () => void): () => void {
    return this.listeners.add(listener)
  }

  /** Stops recording. */
  close(): void {
    this.stops.forEach((stop) => stop())
  }

  private record(written: Written): void {
    const [own, now] = [this.recordingTo, Date.now()]
    this.recordingTo = undefined
    if (own) return void own.push([written])
    if (reversing === this.session) return
    if (written.after === undefined || at(written.before, this.keys) === at(written.after, this.keys)) return
    const group = now - this.lastWrite < this.groupMs ? this.done.at(-1) : undefined
    if (group) group.push(written)
    else if (this.done.push([written]) > MOST_GROUPS) this.done.shift()
    this.lastWrite = now
    this.undone.length = 0
    this.listeners.call()
  }

  private forget(refused: Written | undefined): void {
    for (const groups of [this.done, this.undone]) {
      const left = groups.map((group) => group.filter((written) => written !== refused))
      groups.splice(0, Infinity, ...left.filter((group) => group.length > 0))
    }
    this.listeners.call()
  }

  private reverse(from: Written[][], to: Written[][]): boolean {
    const { session } = this
    const start = session.state
    this.endGroup()
    let changed = false
    for (let group; !changed && (group = from.pop());) {
      const updates = group.filter(({ after }) => after !== undefined).reverse()
      const steps = updates.flatMap(({ update, before }) => this.inverter.steps(update, before))
      this.recordingTo = to
      reversing = session
      const stop = session.writes.add(() => (reversing = undefined))
      void session.inBatch(() => {
        for (const step of steps) {
          const statement = step(session.state)
          const after = statement && attempt(statement, session.state)
          if (statement && after && !equal(after, session.state, true)) void session.write(() => statement)
        }
      })
      stop()
      this.recordingTo = reversing = undefined
      changed = session.state !== start
    }
    this.listeners.call()
    return changed
  }
}
