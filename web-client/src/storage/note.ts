// What storage keeps of a pending update besides its tree, so that it can still be worked out again after
// a reload. docs/offline.md gives the form.

import { statementsOf } from '../barql/program.js'
import { type Placement, placementOf, placing } from '../pending/placement.js'
import type { Written } from '../pending/written.js'
import { Reversal } from '../undo/reversal.js'

interface Note {
  readonly placed?: readonly (readonly [statement: number, placement: Placement])[]
  readonly parts?: readonly (readonly [statements: number, seq?: number, part?: number])[]
}

/** Nothing, for most updates. Those up to number `settled` will not be stored beside it. */
export function noteOf({ update, reversal }: Written, settled: number): string | undefined {
  if (reversal) {
    const parts = reversal.parts.map(({ source, statements: { length } }) => {
      if (!source || source.written.seq <= settled) return [length] as const
      const { written, part } = source
      return part === undefined ? ([length, written.seq] as const) : ([length, written.seq, part] as const)
    })
    return JSON.stringify({ parts } satisfies Note)
  }
  const placed = statementsOf(update).flatMap((statement, index) => {
    const placement = placementOf(statement)
    return placement ? [[index, placement] as const] : []
  })
  return placed.length > 0 ? JSON.stringify({ placed } satisfies Note) : undefined
}

/** `earlier` gives a restored update by its number. */
export function applyNote(
  json: string,
  written: Written,
  earlier: (seq: number) => Written | undefined,
): void {
  const { placed = [], parts } = JSON.parse(json) as Note
  const statements = statementsOf(written.update)
  for (const [index, placement] of placed) if (statements[index]) placing(placement, statements[index])
  // A released client that had the replica meanwhile may have put another update under this number.
  if (parts?.reduce((sum, [count]) => sum + count, 0) !== statements.length) return
  let start = 0
  written.reversal = new Reversal(
    parts.map(([count, seq, part]) => {
      const source = seq === undefined ? undefined : earlier(seq)
      return {
        source: source && { written: source, part },
        statements: statements.slice(start, (start += count)),
      }
    }),
  )
}
