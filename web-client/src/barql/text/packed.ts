// A text as a snapshot has it for a client that asked for `packed`. docs/protocol.md gives the form.

import { fromRuns } from './literal.js'
import type { Text } from './mod.js'
import type { Piece } from './piece.js'

export interface Packed {
  readonly agents: readonly string[]
  readonly counts: string
  readonly gaps: string
  readonly order: string
  readonly lengths: string
  readonly string: string
}

const MOST_RECENT = 32

export function unpack({ agents, string, ...columns }: Packed): Text {
  const lengths = numbersIn(columns.lengths)
  const rows = rowsByRank(numbersIn(columns.order))
  const gaps = numbersIn(columns.gaps)
  const runs = new Array<Piece>(lengths.length)
  let rank = 0
  numbersIn(columns.counts).forEach((count, index) => {
    for (let number = 0; count > 0; count--, rank++) {
      const row = rows[rank] ?? 0
      const length = Math.abs(lengths[row] ?? 0)
      number += gaps[rank] ?? 0
      runs[row] = { agent: agents[index] ?? '', number, length, content: '' }
      number += length
    }
  })
  return fromRuns(runs, (row) => (lengths[row] ?? 0) > 0, string)
}

function rowsByRank(order: readonly number[]): Uint32Array {
  const rows = new Uint32Array(order.length)
  const recent: number[] = []
  let rank = -1
  order.forEach((code, row) => {
    if (code < 0) rank = (recent.splice(code, 1)[0] ?? 0) + 1
    else rank += code % 2 ? -(code + 1) / 2 : code / 2 + 1
    if (recent.push(rank) > MOST_RECENT) recent.shift()
    rows[rank] = row
  })
  return rows
}

function numbersIn(column: string): number[] {
  const numbers: number[] = []
  for (let index = 0, sum = 0, scale = 1; index < column.length; index++) {
    const code = column.charCodeAt(index)
    const isLast = code < 93
    sum += scale * (code - (isLast ? 48 : 93))
    scale *= 32
    if (!isLast) continue
    numbers.push(sum % 2 ? -(sum + 1) / 2 : sum / 2)
    sum = 0
    scale = 1
  }
  return numbers
}
