// Cuts a stretch of the text into lines. A line depends on nothing before it but the line just before.

import type { Node } from 'prosemirror-model'
import type { Collection } from '../../barql/collection.js'
import { countCharacters, type Id } from '../../barql/text/piece.js'
import { readNode } from '../markup.js'
import { idAt, INLINE, keyOf, LINE, LITERAL, MARKERS, recordIn } from '../stored.js'
import { byRank, type Placed, type Range, winnersAt } from './ranges.js'
import { type Source, type Standing, standingOf } from './standing.js'

export interface Line extends Standing {
  /** Its first character, which is its marker if it has one. */
  readonly id: Id
  readonly width: number
  readonly spans: readonly Span[]
  /** The ranges that start in it, and those that go on past it. */
  readonly starting: readonly Range[]
  readonly open: readonly Range[]
  /** The keys of the records that make a difference to it, or would. */
  readonly uses: readonly string[]
}

/** Characters with the same marks, or an inline node. */
export interface Span {
  /** From the start of its line. */
  readonly offset: number
  readonly content: string | Node
  readonly winners: readonly Range[]
}

interface Marker {
  readonly offset: number
  readonly id: Id
  readonly key: string
  readonly record: Collection
  readonly startsLine: boolean
}

/** From `start` on, with its markers. */
interface Stretch {
  readonly start: number
  readonly string: string
  readonly markers: readonly Marker[]
}

/** `carried` are the ranges that `previous` left open, and `starting` those that start here, in their order. */
export interface Reach {
  readonly start: number
  readonly end: number
  readonly previous: Line | undefined
  readonly carried: readonly Placed[]
  readonly starting: readonly Placed[]
}

const NONE: readonly never[] = []

export function readLines(source: Source, { start, end, previous, carried, starting }: Reach): Line[] {
  const { string, markers } = scan(source, start, end)
  const lines: Line[] = []
  let open = carried
  for (let from = start, marker = 0, range = 0; from < end;) {
    const head =
      markers[marker]?.offset === from && markers[marker]?.startsLine ? markers[marker++] : undefined
    const uses = head ? [head.key] : []
    const standing = standingOf(source, head, previous, uses)

    const firstMarker = marker
    const holdsText = !head || standing.empty?.inlineContent
    while (holdsText && markers[marker]?.startsLine === false) marker++
    const to = holdsText ? (markers[marker]?.offset ?? end) : from + 1
    const firstRange = range
    while ((starting[range]?.start ?? Infinity) <= to) range++

    const own = range > firstRange ? starting.slice(firstRange, range) : NONE
    const active = own.length > 0 ? [...open, ...own].sort(byRank) : open
    const stretch = {
      start: from,
      string: string.slice(from - start, to - start),
      markers: markers.slice(firstMarker, marker),
    }
    open = active.length > 0 ? active.filter(({ end }) => end > to) : NONE
    previous = {
      key: standing.key,
      record: standing.record,
      model: standing.model,
      empty: standing.empty,
      path: standing.path,
      shared: standing.shared,
      leans: standing.leans,
      isAdrift: standing.isAdrift,
      id: head?.id ?? idAt(source.stored.text, from) ?? ['', 0],
      width: to - from,
      spans: spansOf(source, stretch, head ? 1 : 0, active, uses),
      starting: rangesOf(own),
      open: rangesOf(open),
      uses,
    }
    lines.push(previous)
    from = to
  }
  return lines
}

function rangesOf(placed: readonly Placed[]): readonly Range[] {
  return placed.length > 0 ? placed.map(({ range }) => range) : NONE
}

/** Whether the line after either would be the same. */
export function leadAlike(first: Line | undefined, second: Line | undefined): boolean {
  if (!first || !second) return first === second
  return (
    first.key === second.key &&
    first.record === second.record &&
    first.model === second.model &&
    first.path.length === second.path.length &&
    first.path.every(
      ({ key, record }, depth) => key === second.path[depth]?.key && record === second.path[depth].record,
    ) &&
    first.open.length === second.open.length &&
    first.open.every((range, index) => range === second.open[index])
  )
}

function scan(source: Source, start: number, end: number): Stretch {
  const markers: Marker[] = []
  const parts: string[] = []
  let offset = start
  for (const { agent, number, content } of source.stored.text.between(start, end)) {
    for (let found; (found = MARKERS.exec(content));) {
      const id: Id = [agent, number + countCharacters(content.slice(0, found.index))]
      const key = keyOf(id)
      const record = recordIn(source.stored.nodes, key)
      markers.push({
        offset: offset + found.index,
        id,
        key,
        record,
        startsLine: found[0] === LINE && startsLine(source, record),
      })
    }
    parts.push(content)
    offset += content.length
  }
  return { start, string: parts.join(''), markers }
}

/** A leaf that the schema lacks is hidden, as an inline node would be. An empty line in its place would invite deletion. */
function startsLine({ schema }: Source, record: Collection): boolean {
  if (schema.topNodeType.inlineContent || record.get('type') === LITERAL) return false
  return record.get('leaf') !== true || readNode(schema, record)?.isBlock === true
}

function spansOf(
  source: Source,
  { start, string, markers }: Stretch,
  skipped: number,
  ranges: readonly Placed[],
  uses: string[],
): readonly Span[] {
  if (markers.length + ranges.length === 0)
    return string.length > skipped
      ? [{ offset: skipped, content: string.slice(skipped), winners: NONE }]
      : NONE
  const cuts = [skipped, string.length]
  for (const { offset } of markers) cuts.push(offset - start, offset - start + 1)
  for (const range of ranges) cuts.push(range.start - start, range.end - start)
  cuts.sort((a, b) => a - b)

  const spans: Span[] = []
  let offset = skipped
  let next = 0
  for (const cut of cuts) {
    if (cut <= offset || cut > string.length) continue
    const winners = ranges.length > 0 ? winnersAt(start + offset, ranges, uses) : NONE
    const marker = markers[next]?.offset === start + offset ? markers[next++] : undefined
    const characters = string.slice(offset, cut)
    const content = marker ? contentOf(source, marker.record, characters) : characters
    if (marker) uses.push(marker.key)
    if (content) spans.push({ offset, content, winners })
    offset = cut
  }
  return spans
}

/** What a marker inside a line shows as. */
function contentOf({ schema }: Source, record: Collection, marker: string): string | Node | undefined {
  if (record.get('type') === LITERAL || (marker === LINE && record.get('leaf') !== true)) return marker
  const node = marker === INLINE ? readNode(schema, record) : undefined
  return node?.isInline ? node : undefined
}
