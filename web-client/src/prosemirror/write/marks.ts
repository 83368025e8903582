// Adds ranges wherever what is read has other marks than the editor has.

import { Mark, type Node } from 'prosemirror-model'
import { Collection } from '../../barql/collection.js'
import type { Text } from '../../barql/text/mod.js'
import { writeMark } from '../markup.js'
import { type Block, startOf } from '../read/blocks.js'
import { nameOf, type Range } from '../read/ranges.js'
import { gapBetween, idAt, keyOf } from '../stored.js'
import { type Draft, keyOfPiece } from './draft.js'

/** Characters that have the same marks in both. */
interface Segment {
  readonly start: number
  readonly end: number
  readonly holder: Node
  readonly winners: readonly Range[]
  readonly shown: readonly Mark[]
  readonly wanted: readonly Mark[]
  /** Nothing but markers lies between it and the one before. */
  readonly adjoins: boolean
}

interface NewRange {
  readonly mark: Mark
  readonly isOff: boolean
  readonly record: Collection
  readonly start: number
  end: number
  rank: number
}

/** Call it after `adopt`, so that only the lines that differ are looked at. */
export function writeMarks(draft: Draft, top: Block, doc: Node): void {
  const { text } = draft.stored
  const ranges: NewRange[] = []
  const growing = new Map<string, NewRange>()
  for (const segment of segmentsOf(text, top, doc)) {
    for (const [name, range] of growing) {
      if (!segment.adjoins || !suits(range, segment)) growing.delete(name)
      else range.rank = Math.max(range.rank, rankOver(segment, range.mark))
    }
    let last: NewRange | undefined
    for (const [name, change] of changesIn(segment)) {
      const range = growing.get(name) ?? {
        ...change,
        start: segment.start,
        end: 0,
        rank: rankOver(segment, change.mark),
      }
      if (!growing.has(name)) ranges.push(range)
      growing.set(name, range)
      range.end = segment.end
      if (last?.mark.type === range.mark.type) range.rank = Math.max(range.rank, last.rank + 1)
      last = range
    }
  }
  for (const range of ranges) draft.set('marks', keyOfPiece(draft.hidden()), recordOf(text, range))
}

/** Marks of one type that overlap show in the order of their ranks, and the editor puts a new one last. */
function rankOver({ winners }: Segment, { type }: Mark): number {
  return (winners.findLast(({ record }) => record.get('type') === type.name)?.rank ?? 0) + 1
}

function suits({ mark, isOff }: NewRange, { wanted }: Segment): boolean {
  return isOff ? !wanted.some((other) => competes(mark, other)) : mark.isInSet(wanted)
}

function competes(mark: Mark, other: Mark): boolean {
  return mark.type.excludes(mark.type) ? mark.type === other.type : mark.eq(other)
}

type Change = Pick<NewRange, 'mark' | 'isOff' | 'record'>

function changesIn({ holder, winners, shown, wanted }: Segment): Map<string, Change> {
  const changes = new Map<string, Change>()
  if (Mark.sameSet(shown, wanted)) return changes
  for (const { name = '', mark, record } of winners) {
    if (!mark || !holder.type.allowsMarkType(mark.type) || mark.isInSet(wanted)) continue
    const attrs = mark.type.excludes(mark.type) ? null : record.get('attrs')
    changes.set(name, {
      mark,
      isOff: true,
      record: Collection.from([
        ['type', mark.type.name],
        ['attrs', attrs],
        ['off', true],
      ]),
    })
  }
  let lastPlace = -1
  for (const [index, mark] of wanted.entries()) {
    const place = winners.findIndex((range) => range.mark?.eq(mark))
    const isInOrder = place > (wanted[index - 1]?.type === mark.type ? lastPlace : -1)
    lastPlace = isInOrder ? place : Infinity
    if (isInOrder) continue
    const record = writeMark(mark)
    changes.set(nameOf(mark.type.schema, record) ?? '', { mark, isOff: false, record })
  }
  return changes
}

/** One that should take in what is typed at its end lasts `until` the next character, even a hidden one. */
function recordOf(text: Text, { mark, isOff, record, start, end, rank }: NewRange): Collection {
  const keyAt = (offset: number): string | null => {
    const id = idAt(text, offset)
    return id && keyOf(id)
  }
  const [hidden] = gapBetween(text, end, end)
  const grows = isOff || mark.type.spec.inclusive !== false
  const until = !grows ? null : hidden ? keyOfPiece(hidden) : keyAt(end)
  const ranked = record.set('rank', rank).set('from', keyAt(start))
  return until ? ranked.set('until', until) : ranked.set('to', keyAt(end - 1))
}

function segmentsOf(text: Text, top: Block, doc: Node): Segment[] {
  const segments: Segment[] = []
  let lastEnd = -1
  const visit = ({ node: holder, children, line, runs }: Block, node: Node): void => {
    if (holder === node || holder.content.size !== node.content.size) return
    if (children.length === node.childCount)
      children.forEach((child, index) => visit(child, node.child(index)))
    if (!line) return
    const lineStart = startOf(text, line)
    let adjoins = lineStart === lastEnd
    lastEnd = lineStart + line.width
    for (const {
      span,
      position,
      node: { text: string, marks: shown },
    } of runs) {
      const length = string?.length ?? 1
      node.content.nodesBetween(position, position + length, (child, at) => {
        const start = lineStart + span.offset + Math.max(0, at - position)
        const end = lineStart + span.offset + Math.min(length, at + child.nodeSize - position)
        segments.push({ start, end, holder, winners: span.winners, shown, wanted: child.marks, adjoins })
        adjoins = true
        return false
      })
    }
  }
  visit(top, doc)
  return segments
}
