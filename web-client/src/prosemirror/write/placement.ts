// Turns the sequence that the text should have into an edit of it.
//
// A character goes right after the one that shows before it. A marker or a bracket goes as late as it can, which is
// before the next bracket that is to follow it. So what two people add at one place lands at the depth that each meant.

import type { Operation } from '../../barql/text/edit.js'
import type { Text } from '../../barql/text/mod.js'
import { type Id, joined, type Piece } from '../../barql/text/piece.js'
import type { Kept } from '../kept.js'
import { gapBetween, idAt } from '../stored.js'
import type { Draft } from './draft.js'

export type Token =
  | { readonly kind: 'kept'; readonly start: number; readonly end: number; readonly isMarker: boolean }
  /** A container's hidden opening or closing, which the text has already. */
  | { readonly kind: 'bracket'; readonly id: Id }
  | { readonly kind: 'typed' | 'structure'; readonly piece: Piece }
  /** The end of a line that has kept something. It needs a new hidden character only if the line was split there. */
  | { readonly kind: 'end' }

/** `tokens` go between two offsets, in place of `shown`. Anything else that is there stays. */
export function operationsOf(
  draft: Draft,
  tokens: readonly Token[],
  shown: readonly Kept[],
  start: number,
  end: number,
): Operation[] {
  const { text } = draft.stored
  const operations = deletions(text, tokens, shown)
  let gap: Token[] = []
  for (const token of [...tokens, { kind: 'kept', start: end, end, isMarker: true } as const]) {
    if (token.kind !== 'kept') {
      gap.push(token)
      continue
    }
    if (gap.some(({ kind }) => kind !== 'bracket' && (kind !== 'end' || !token.isMarker)))
      fill(draft, gap, start, token.isMarker ? token.start : undefined, operations)
    gap = []
    start = token.end
  }
  return operations
}

function deletions(text: Text, tokens: readonly Token[], shown: readonly Kept[]): Operation[] {
  const kept = tokens.filter((token) => token.kind === 'kept')
  const pieces: Piece[] = []
  let index = 0
  for (const { from, length } of shown.toSorted((a, b) => a.from - b.from)) {
    for (let start = from, end = from + length; start < end;) {
      while ((kept[index]?.end ?? Infinity) <= start) index++
      const next = kept[index]
      const until = Math.min(end, next?.start ?? end)
      if (start < until) text.between(start, until, text.root, pieces)
      start = next?.end ?? end
    }
  }
  return joined(pieces, Infinity).map((run) => ({ run }))
}

/** Inserts the tokens between two that are kept. Without an `end`, that is in the middle of a line. */
function fill(
  draft: Draft,
  tokens: readonly Token[],
  start: number,
  end: number | undefined,
  operations: Operation[],
): void {
  const { text } = draft.stored
  const hasRoom = end !== undefined && tokens.some(({ kind }) => kind === 'structure')
  const gap = hasRoom ? gapBetween(text, start, end) : []
  const length = gap.reduce((sum, piece) => sum + piece.length, 0)
  const brackets = tokens.flatMap((token) => (token.kind === 'bracket' ? indexIn(gap, token.id) : []))
  let anchor = idAt(text, start - 1)
  let passed = 0
  const passUpTo = (index: number): void => {
    if (index <= passed) return
    passed = index
    anchor = idIn(gap, index - 1)
  }

  for (const token of tokens) {
    if (token.kind === 'bracket') passUpTo((brackets.shift() ?? -1) + 1)
    if (token.kind === 'structure') passUpTo(brackets.find((index) => index >= passed) ?? length)
    const run =
      'piece' in token ? token.piece : token.kind === 'end' && end === undefined ? draft.hidden() : undefined
    if (!run) continue
    const last = operations.at(-1)
    const [both, apart] =
      last && last.anchor !== undefined && isLastOf(last.run, anchor) ? joined([last.run, run], Infinity) : []
    if (last && both && !apart) operations[operations.length - 1] = { ...last, run: both }
    else operations.push({ run, anchor })
    anchor = [run.agent, run.number + run.length - 1]
  }
}

function isLastOf({ agent, number, length }: Piece, id: Id | null): boolean {
  return id?.[0] === agent && id[1] === number + length - 1
}

function indexIn(pieces: readonly Piece[], id: Id): number {
  let index = 0
  for (const { agent, number, length } of pieces) {
    if (agent === id[0] && number <= id[1] && id[1] < number + length) return index + id[1] - number
    index += length
  }
  return -1
}

function idIn(pieces: readonly Piece[], index: number): Id | null {
  for (const { agent, number, length } of pieces) {
    if (index < length) return [agent, number + index]
    index -= length
  }
  return null
}
