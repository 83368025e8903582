// `~=`. docs/text.md gives the form of its operand. Sequencing refuses an id that is already there.
// Replay skips it, so an edit is safe to apply to a text that has some of it.

import { type LaasieError, typeError } from '../error.js'
import { described, isArray, stringOf, type Value } from '../value.js'
import { Text } from './mod.js'
import { countCharacters, type Id, LONGEST_PIECE, offsetIn, type Piece } from './piece.js'

/** Ids and lengths stay far enough inside the safe integers that their sums are safe too. */
const LAST_NUMBER = 2 ** 48

/** A deletion has no anchor, and an insertion at the start has null. */
export interface Operation {
  readonly run: Piece
  readonly anchor?: Id | null
}

export function edit(old: Value, operand: Value, replaying: boolean): Value {
  const operations = decode(operand)
  try {
    const operate = (text: Text, { run, anchor }: Operation): Text =>
      anchor === undefined ? remove(text, run) : insert(text, run, anchor, replaying)
    return operations.reduce(operate, asText(old))
  } catch (error) {
    // An edit that does not fit in replay is to be overwritten by a later entry.
    if (replaying) return old
    throw error
  }
}

/**
 * A plain string becomes a text whose ids come from its content, so replicas agree on them without
 * talking, and an edit meant for another string finds no anchor.
 */
export function asText(value: Value): Text {
  if (value === null || value instanceof Text) return value ?? Text.empty
  if (typeof value !== 'string')
    throw typeError(`\`~=\` needs a text or a string, but got ${described(value)}`)
  const run = { agent: hashOf(value), number: 0, length: countCharacters(value), content: value }
  return insert(Text.empty, run, null, false)
}

/** A `++=` that keeps the ids. The server gives the new characters the same ones, so they can be typed in at once. */
export function append(old: Text | string, content: string, replica: string): Text {
  const text = asText(old)
  const agent = hashOf(replica).replace('#', '@')
  const last = text.between(text.width - 1, text.width)[0]
  const run = { agent, number: text.unused(agent), length: countCharacters(content), content }
  return insert(text, run, last ? [last.agent, last.number] : null, false)
}

/** `#`, and the 32-bit FNV-1a hash of a string's code points. */
export function hashOf(string: string): string {
  let hash = 0x811c9dc5
  for (const character of string) hash = Math.imul(hash ^ (character.codePointAt(0) ?? 0), 0x01000193)
  return `#${(hash >>> 0).toString(16)}`
}

export function insert(text: Text, run: Piece, anchor: Id | null, replaying: boolean): Text {
  if (anchor && typeof text.stretch(anchor, 1) === 'number') throw misfit('has no', anchor)
  for (let rest = run; rest.length > 0;) {
    const { agent, number, content } = rest
    const found = text.stretch([agent, number], Math.min(rest.length, content ? LONGEST_PIECE : Infinity))
    const length = typeof found === 'number' ? found : found.length
    const cut = offsetIn(rest, length)
    if (typeof found === 'number')
      text = text.link(anchor, { agent, number, length, content: content.slice(0, cut) })
    else if (!replaying) throw misfit('already has', [agent, number])
    else if (!content) text = text.erase([agent, number], length)
    anchor = [agent, number + length - 1]
    rest = { agent, number: number + length, length: rest.length - length, content: content.slice(cut) }
  }
  return text
}

function remove(text: Text, { agent, number, length }: Piece): Text {
  for (const end = number + length; number < end;) {
    const found = text.stretch([agent, number], end - number)
    if (typeof found === 'number') throw misfit('has no', [agent, number])
    text = text.erase([agent, number], found.length)
    number += found.length
  }
  return text
}

function misfit(verb: string, [agent, number]: Id): LaasieError {
  return typeError(`the edit does not fit: the text ${verb} character "${agent}" ${number}`)
}

export function decode(operand: Value): Operation[] {
  if (!isArray(operand)) throw typeError(`\`~=\` needs an array of operations, but got ${described(operand)}`)
  let previous: Id | null = null
  return operand.map((fields): Operation => {
    // Indexes, since destructuring here would be a tenth of all that an edit allocates.
    const field = (index: number): Value => (isArray(fields) ? (fields[index] ?? null) : null)
    const [what, count] = [field(2), isArray(fields) ? fields.length : 0]
    const content = stringOf(what)
    const run = decodeRun(
      field(0),
      field(1),
      content === undefined ? what : countCharacters(content),
      content ?? '',
    )
    if (typeof what === 'number' && what < 0) return count === 3 ? { run } : malformed()
    const implied = previous
    previous = [run.agent, run.number + run.length - 1]
    if (count === 5) return { run, anchor: decodeId(field(3), field(4)) }
    if (count === 4 && field(3) === null) return { run, anchor: null }
    return count === 3 ? { run, anchor: implied } : malformed()
  })
}

export function decodeRun(agent: Value, number: Value, signedLength: Value, content: string): Piece {
  const id = decodeId(agent, number)
  const length = typeof signedLength === 'number' ? Math.abs(signedLength) : 0
  const isValid = Number.isInteger(length) && length >= 1 && length <= LAST_NUMBER - id[1]
  return isValid ? { agent: id[0], number: id[1], length, content } : malformed()
}

let lastAgent = ''

function decodeId(value: Value, number: Value): Id {
  const agent = stringOf(value)
  const isValid =
    typeof number === 'number' && Number.isInteger(number) && number >= 0 && number <= LAST_NUMBER
  if (!isValid || agent === undefined || (agent !== lastAgent && !/^\p{ASCII}{0,64}$/u.test(agent)))
    malformed()
  return [(lastAgent = agent), number]
}

export function malformed(): never {
  throw typeError('this is not the form of a text or of an edit')
}

export function encode(operations: readonly Operation[]): Value {
  return operations.map(({ run: { agent, number, length, content }, anchor }) =>
    anchor === undefined
      ? [agent, number, -length]
      : anchor
        ? [agent, number, content || length, anchor[0], anchor[1]]
        : [agent, number, content || length, null],
  )
}
