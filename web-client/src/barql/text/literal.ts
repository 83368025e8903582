// `text({…})`: a text with its ids, in columns. docs/text.md gives the form.

import { Collection } from '../collection.js'
import { get, isArray, stringOf, type Value } from '../value.js'
import { decodeRun, insert, malformed } from './edit.js'
import { Text } from './mod.js'
import { countCharacters, type Id, joined } from './piece.js'

export function toLiteral(text: Text): Value {
  const seen = new Map<string, { readonly index: number; end: number }>()
  const [by, from, lengths]: [number[], number[], number[]] = [[], [], []]
  for (const { agent, number, length, content } of joined(text.pieces(), Infinity)) {
    const known = seen.get(agent) ?? { index: seen.size, end: 0 }
    by.push(known.index)
    from.push(number - known.end)
    lengths.push(content ? length : -length)
    seen.set(agent, { index: known.index, end: number + length })
  }
  return Collection.from(
    Object.entries({ agents: [...seen.keys()], by, from, lengths, string: text.toString() }),
  )
}

export function fromLiteral(literal: Value): Text {
  const column = (name: string): readonly Value[] => {
    const found = get(literal, name)
    return isArray(found) ? found : malformed()
  }
  const integer = (value: Value | undefined): number =>
    Number.isSafeInteger(value) ? Number(value) : malformed()
  const [agents, by, from, lengths] = [column('agents'), column('by'), column('from'), column('lengths')]
  const string = stringOf(get(literal, 'string')) ?? malformed()

  const ends: number[] = []
  let [text, anchor, offset] = [Text.empty, null as Id | null, 0]
  for (const [row, index] of by.map(integer).entries()) {
    const [length, start] = [integer(lengths[row]), offset]
    for (let left = length; left > 0 && offset < string.length; left--)
      offset += (string.codePointAt(offset) ?? 0) > 0xffff ? 2 : 1
    const run = decodeRun(
      agents[index] ?? null,
      (ends[index] ?? 0) + integer(from[row]),
      length,
      string.slice(start, offset),
    )
    if (length > 0 && countCharacters(run.content) !== length) malformed()
    text = insert(text, run, anchor, false)
    ends[index] = run.number + run.length
    anchor = [run.agent, run.number + run.length - 1]
  }
  return offset === string.length && from.length === by.length && lengths.length === by.length
    ? text
    : malformed()
}
