// Undo and redo of this replica's own updates, in groups.

import { toKeys } from '../barql/path.js'
import { isId } from '../barql/program.js'
import { at } from '../barql/value.js'
import type { Doc } from '../doc.js'
import { Listeners } from '../listeners.js'
import type { Written } from '../pending/written.js'
import type { Session } from '../session.js'
import type { Key } from '../types.js'
import { type Change, Reversal } from './reversal.js'
import { isRecording } from './unrecorded.js'

const MOST_GROUPS = 200

/** An update that was recorded. All managers share it, so that none takes back what another has. */
interface Edit {
  readonly written: Written
  state: 'done' | 'undone' | 'refused'
  /** The update itself, or the last reversal of it. */
  latest: Change
}

const edits = new WeakMap<Written, Edit>()
/** For each reversal, its edits with what they were before it. */
const reversed = new WeakMap<Reversal, Map<Edit, Edit>>()

export interface UndoOptions {
  /** Only updates that change something at or under this path are recorded. */
  readonly path?: readonly Key[]
  /** Updates this close together are undone as one. The default is 500. */
  readonly groupMs?: number
}

/** Starts recording a document's own updates, so that they can be undone. */
export function undoManager<T, Self, Null = undefined>(
  doc: Doc<T, Self, Null>,
  { path = [], groupMs = 500 }: UndoOptions = {},
): UndoManager {
  return new UndoManager(doc.session, toKeys(path), groupMs)
}

export type { UndoManager }

class UndoManager {
  /** Each group has its edits in the order in which they were made. */
  private readonly groups = { done: [] as Edit[][], undone: [] as Edit[][] }
  private lastWrite = -Infinity
  private isGroupHeld = false
  private readonly listeners = new Listeners<[]>()
  private readonly stops: (() => void)[]

  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly keys: readonly string[],
    private readonly groupMs: number,
  ) {
    this.stops = [
      session.writes.add((written) => this.record(written)),
      session.refusals.add((_, written) => this.forget(written)),
    ]
  }

  get canUndo(): boolean {
    return this.latestGroup('done') >= 0
  }

  get canRedo(): boolean {
    return this.latestGroup('undone') >= 0
  }

  /** Takes back the latest group of which anything is left. Returns whether there was one. */
  undo(): boolean {
    return this.reverse('done', 'undone')
  }

  redo(): boolean {
    return this.reverse('undone', 'done')
  }

  /** Has the next update start a group, however soon it comes. */
  endGroup(): void {
    this.lastWrite = -Infinity
  }

  /** @internal Has the next update join the last group, however late it comes. */
  holdGroup(): void {
    this.isGroupHeld = true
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
    if (written.reversal) {
      noteReversal(written, written.reversal)
      return this.listeners.call()
    }
    if (!isRecording()) return
    if (written.after === undefined || at(written.before, this.keys) === at(written.after, this.keys)) return
    const edit = edits.get(written) ?? { written, state: 'done', latest: { written } }
    edits.set(written, edit)
    written.hold()
    const { done, undone } = this.groups
    const now = Date.now()
    const group = this.isGroupHeld || now - this.lastWrite < this.groupMs ? done.at(-1) : undefined
    if (group) group.push(edit)
    else done.push([edit])
    if (done.length > MOST_GROUPS) for (const oldest of done.shift() ?? []) oldest.written.letGo()
    this.lastWrite = now
    this.isGroupHeld = false
    undone.length = 0
    this.listeners.call()
  }

  private forget(refused: Written | undefined): void {
    const edit = refused && edits.get(refused)
    if (edit) edit.state = 'refused'
    const earlier = refused?.reversal && reversed.get(refused.reversal)
    // Later reversals of it have come to nothing too.
    earlier?.forEach((before, edit) => edit.state !== 'refused' && Object.assign(edit, before))
    this.listeners.call()
  }

  private latestGroup(state: 'done' | 'undone'): number {
    return this.groups[state].findLastIndex((group) => group.some((edit) => edit.state === state))
  }

  private reverse(from: 'done' | 'undone', to: 'done' | 'undone'): boolean {
    const { session, groups } = this
    this.endGroup()
    this.isGroupHeld = false
    for (let index; !session.closedBy && (index = this.latestGroup(from)) >= 0;) {
      const group = groups[from].splice(index, 1).flatMap((all) => all.filter(({ state }) => state === from))
      const inTurn = from === 'done' ? group.toReversed() : group
      const reversal = Reversal.of(inTurn.map(({ latest }) => latest))
      const update = reversal.build(session.state, session.replica.isMasked)
      if (isId(update)) continue
      reversed.set(reversal, new Map(inTurn.map((edit) => [edit, { ...edit }])))
      groups[to].push(group)
      const written = session.reverse(update, reversal)
      if (written) noteReversal(written, reversal)
      this.listeners.call()
      return true
    }
    this.listeners.call()
    return false
  }
}

/** Call as soon as it is written, before any listener asks what can be undone. */
function noteReversal(written: Written, reversal: Reversal): void {
  let part = 0
  for (const [edit, before] of reversed.get(reversal) ?? []) {
    if (edit.latest === before.latest)
      Object.assign(edit, { state: before.state === 'done' ? 'undone' : 'done', latest: { written, part } })
    part++
  }
}
