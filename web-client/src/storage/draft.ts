// The one write that brings a saved replica up to date.
//
// What is stored is always whole: a confirmed state, and every update after it. The updates that a state
// includes are removed in the write that stores it.

import { isExtended } from '../barql/program.js'
import { valueToTree } from '../barql/tree.js'
import type { Written } from '../pending/written.js'
import type { Replica } from '../replica.js'
import { type Change, FORMATS, type Header, type Layout } from './layout.js'
import { noteOf } from './note.js'

/** What storage has of a replica. */
export interface Stored {
  readonly header: Header
  /** The state's epoch and timestamp, as JSON. */
  readonly position: string
  /** The replica's count of rewrites when its updates were stored. */
  readonly rewrites: number
}

export interface Wanted {
  /** Storage may lack anything, or have a part of a write that failed. */
  readonly isWhole: boolean
  readonly withState: boolean
  readonly sent: number
  /** The last update of each closed document that has had the replica. */
  readonly left: readonly Written[]
}

export function positionOf({ epoch, t }: Replica): string {
  return JSON.stringify({ epoch, t })
}

export class Drafter {
  /** No update past this has been given to storage, and if not `hasNotes`, no note. */
  private highest: number
  private hasNotes: boolean
  /** No later update that has been given to storage has extended forms. */
  private lastExtended: number

  constructor(
    private readonly layout: Layout,
    private readonly doc: string,
    private readonly replica: Replica,
    stored: Stored | undefined,
  ) {
    this.highest = stored?.header.written ?? 0
    this.hasNotes = this.highest > replica.settled
    this.lastExtended = stored?.header.format === FORMATS.extended ? this.highest : 0
  }

  /** Nothing, if storage lacks nothing. */
  draft(stored: Stored | undefined, wanted: Wanted): { changes: Change[]; stored: Stored } | undefined {
    const { layout, replica } = this
    const { id, settled, written, rewrites } = replica
    const old = stored?.header
    const isWhole = !old || wanted.isWhole || rewrites !== stored.rewrites || settled > old.written
    const position = positionOf(replica)
    const withState = isWhole || (wanted.withState && (position !== stored.position || settled > old.settled))
    const sent = Math.max(wanted.sent, replica.sent, old?.sent ?? 0)

    const changes: Change[] = isWhole ? [...layout.lastUser] : []
    if (withState) {
      changes.push([
        layout.stateKey(id),
        `${position.slice(0, -1)},"state":${valueToTree(replica.confirmed)}}`,
      ])
      for (let seq = (old?.settled ?? 0) + 1; seq <= Math.min(settled, this.highest); seq++) {
        changes.push([layout.updateKey(id, seq), null])
        if (this.hasNotes) changes.push([layout.noteKey(id, seq), null])
      }
    }
    if (!isWhole) {
      // A reversal changes until it is sent, and its note names updates that a new state takes away.
      for (let seq = old.sent + 1; seq <= Math.min(old.written, withState ? Infinity : sent); seq++) {
        const unsent = replica.numbered(seq)
        if (unsent?.reversal) this.add(unsent, changes)
      }
    }
    for (const fresh of replica.pending.slice(isWhole ? 0 : old.written - settled)) this.add(fresh, changes)
    this.highest = Math.max(this.highest, written)

    const state = withState ? { settled, time: Date.now() } : { settled: old.settled, time: old.time }
    const left = wanted.left
      .filter(({ seq }) => seq > state.settled)
      .map(({ seq, time }) => [seq, time] as const)
    const wrote = written > state.settled ? (replica.pending.at(-1)?.time ?? old?.wrote) : undefined
    const numbers = { written, sent, ...state, wrote, left: left.length > 0 ? left : undefined }
    const format = this.lastExtended > state.settled ? FORMATS.extended : FORMATS.core
    const header = { format, id, doc: this.doc, ...numbers }
    if (changes.length === 0 && sent === old?.sent && left.length <= (old.left?.length ?? 0)) return undefined
    changes.push([layout.headerKey(id), JSON.stringify(header)])
    return { changes, stored: { header, position: withState ? position : stored.position, rewrites } }
  }

  private add(written: Written, changes: Change[]): void {
    const { layout, replica } = this
    const note = noteOf(written, replica.settled)
    changes.push([layout.updateKey(replica.id, written.seq), written.tree])
    if (note ?? (this.hasNotes && written.seq <= this.highest))
      changes.push([layout.noteKey(replica.id, written.seq), note ?? null])
    this.hasNotes ||= !!note
    if (isExtended(written.update)) this.lastExtended = Math.max(this.lastExtended, written.seq)
  }
}
