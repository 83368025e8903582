// What an application can watch of a document's traffic.

import type { News } from './protocol.js'
import type { Settlement } from './replica.js'

export interface Entry {
  readonly timestamp: number
  /** Its update, as a JSON tree. `print` of `laasie/print` gives its BarQL. */
  readonly tree: unknown
  /** Whether this replica wrote it. */
  readonly isOwn: boolean
}

export interface CatchUp {
  readonly kind: 'replay' | 'snapshot'
  /** Where it leaves the replica. */
  readonly timestamp: number
  /** How many entries of the compacted log were replayed. */
  readonly entries: number
  /** The size of its frame as it was sent, which may have been compressed. */
  readonly bytes: number
}

/** How far one large frame has got. */
export interface Progress {
  readonly direction: 'upload' | 'download'
  /** In bytes, as they travel. The frame is through when the two are equal. */
  readonly loaded: number
  readonly total: number
}

export function entriesIn({ t, entries = [] }: News, settlements: readonly Settlement[]): Entry[] {
  const own = new Set(settlements.map(([, outcome]) => outcome))
  return entries.map((tree, index) => {
    const timestamp = t - entries.length + 1 + index
    return { timestamp, tree, isOwn: own.has(timestamp) }
  })
}

export function catchUpIn({ t, replay, bytes = 0 }: News): CatchUp {
  return { kind: replay ? 'replay' : 'snapshot', timestamp: t, entries: replay?.length ?? 0, bytes }
}
