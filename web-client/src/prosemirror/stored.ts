// A rich text as it is stored: one text, with records of its nodes and its marks beside it, under the ids of
// characters. docs/rich-text-format.md gives the form. Anyone may have written anything, so nothing here throws.

import { Collection } from '../barql/collection.js'
import { asText } from '../barql/text/edit.js'
import { type Node as Branch, Text } from '../barql/text/mod.js'
import type { Id, Piece } from '../barql/text/piece.js'
import { latestId } from '../barql/text/revival.js'
import { get, typeName, type Value } from '../barql/value.js'

/** The marker that begins a line, which is a textblock or a leaf block. */
export const LINE = '\n'
/** The marker that stands for an inline node. */
export const INLINE = '\ufffc'
export const MARKERS = /[\n\ufffc]/g
/** The type in the record of a marker that is only a character. */
export const LITERAL = 'text'
/** The key of the top node's record. */
export const ROOT = 'doc'

export interface Stored {
  /** It is a plain string, or a text with nothing beside it. */
  readonly isPlain: boolean
  readonly string: Value
  readonly text: Text
  readonly nodes: Collection
  readonly marks: Collection
}

export const NOTHING: Stored = {
  isPlain: false,
  string: null,
  text: Text.empty,
  nodes: Collection.empty,
  marks: Collection.empty,
}

/** `last` spares making a text of the same plain string again. */
export function storedOf(value: Value, last = NOTHING): Stored {
  const isPlain = typeName(value) === 'string'
  const string = isPlain ? value : get(value, 'text')
  const text = string === last.string ? last.text : asText(typeName(string) === 'string' ? string : null)
  return { isPlain, string, text, nodes: recordIn(value, 'nodes'), marks: recordIn(value, 'marks') }
}

export function recordIn(value: Value, key: string): Collection {
  const record = get(value, key)
  return record instanceof Collection ? record : Collection.empty
}

export function stringIn(record: Collection, field: string): string | undefined {
  const value = record.get(field)
  return typeof value === 'string' ? value : undefined
}

/** A character that an undo has brought back has the key of its first life, and so finds its record. */
export function keyOf([agent, number]: Id): string {
  return `${agent.includes('^') ? agent.replace(/\^\d+$/, '') : agent}:${number}`
}

export function idOf(key: string): Id {
  const colon = key.lastIndexOf(':')
  const number = Number(key.slice(colon + 1))
  return [key.slice(0, colon), Number.isSafeInteger(number) ? number : -1]
}

/** The offset on one side of a character, or where it was. Nothing, if the text never had it. */
export function offsetOf(text: Text, id: Id, side: 'before' | 'after'): number | undefined {
  let found = text.stretch(id, 1)
  if (typeof found !== 'number' && !found.content) found = text.stretch((id = latestId(text, id)), 1)
  if (typeof found === 'number') return undefined
  return (text.offsetAfter(id) ?? 0) - (side === 'before' ? found.content.length : 0)
}

/** The character that shows just after an offset. */
export function idAt(text: Text, offset: number): Id | null {
  const [piece] = text.between(offset, offset + 1)
  return piece ? [piece.agent, piece.number] : null
}

/** All that lies between the characters that show before `from` and after `to`, deleted ones included. */
export function gapBetween(text: Text, from: number, to: number): Piece[] {
  const found: Piece[] = []
  const visit = (branch: Branch, start: number): void => {
    for (const child of branch.children) {
      if (start > to) return
      if (start + child.width >= from) visit(child, start)
      start += child.width
    }
    for (const piece of branch.pieces) {
      const end = start + piece.content.length
      if (!piece.content && from <= start && start <= to) found.push(piece)
      else if (Math.max(start, from) < Math.min(end, to))
        text.between(Math.max(start, from), Math.min(end, to), text.root, found)
      start = end
    }
  }
  visit(text.root, 0)
  return found
}
