// A mark is stored as a range between two characters. Of the ranges with one name, the highest rank wins each character.

import type { Mark, Schema } from 'prosemirror-model'
import type { Collection } from '../../barql/collection.js'
import { toJson } from '../../barql/json.js'
import type { Text } from '../../barql/text/mod.js'
import { readMark } from '../markup.js'
import { idOf, offsetOf, recordIn, stringIn } from '../stored.js'

export interface Range {
  readonly key: string
  readonly record: Collection
  /** Nothing, if the schema lacks its type. Then it competes with no other. */
  readonly name: string | undefined
  /** Nothing, if it takes its mark off or cannot be shown. */
  readonly mark: Mark | undefined
  readonly isOff: boolean
  readonly rank: number
}

export interface Placed {
  readonly range: Range
  readonly start: number
  readonly end: number
}

/** A mark's type, and its attributes too if marks of that type may overlap, as comments do. */
export function nameOf(schema: Schema, record: Collection): string | undefined {
  const type = schema.marks[stringIn(record, 'type') ?? '']
  return type && (type.excludes(type) ? type.name : type.name + toJson(recordIn(record, 'attrs')))
}

export function readRange(schema: Schema, key: string, record: Collection): Range {
  const isOff = record.get('off') === true
  const rank = record.get('rank')
  const mark = isOff ? undefined : readMark(schema, record)
  return { key, record, name: nameOf(schema, record), mark, isOff, rank: typeof rank === 'number' ? rank : 0 }
}

/** Nothing, if the text lacks one of its ends. */
export function place(text: Text, range: Range): Placed | undefined {
  const offset = (field: string, side: 'before' | 'after'): number | undefined => {
    const key = stringIn(range.record, field)
    return key === undefined ? undefined : offsetOf(text, idOf(key), side)
  }
  const start = offset('from', 'before')
  const end = offset('to', 'after') ?? offset('until', 'before')
  return start === undefined || end === undefined ? undefined : { range, start, end }
}

export function byRank({ range: a }: Placed, { range: b }: Placed): number {
  return a.rank - b.rank || (a.key < b.key ? -1 : 1)
}

/**
 * The winners at an offset, of ranges in the order of their ranks. `uses` gets the keys of those that make a
 * difference there, which one that takes a mark off does only if there is such a mark beneath it.
 */
export function winnersAt(offset: number, ranges: readonly Placed[], uses: string[]): Range[] {
  const winners = new Map<string, Range>()
  const marked = new Set<string>()
  for (const { range, start, end } of ranges) {
    if (offset < start || offset >= end) continue
    if (range.name === undefined) {
      uses.push(range.key)
      continue
    }
    winners.delete(range.name)
    winners.set(range.name, range)
    if (!range.isOff) marked.add(range.name)
  }
  for (const [name, { key }] of winners) if (marked.has(name)) uses.push(key)
  return [...winners.values()]
}
