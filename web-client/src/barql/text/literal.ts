// `text({…})`: a text with its ids, in columns. docs/text.md gives the form.

import { Collection } from '../collection.js'
import { get, isArray, stringOf, type Value } from '../value.js'
import { decodeRun, malformed } from './edit.js'
import { Text } from './mod.js'
import { joined, LONGEST_PIECE, type Piece } from './piece.js'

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
  const runs = by.map(integer).map((index, row) => {
    const run = decodeRun(
      agents[index] ?? null,
      (ends[index] ?? 0) + integer(from[row]),
      integer(lengths[row]),
      '',
    )
    ends[index] = run.number + run.length
    return run
  })
  if (from.length !== by.length || lengths.length !== by.length) malformed()
  return fromRuns(runs, (row) => integer(lengths[row]) > 0, string)
}

/** The runs come with no content. Those that are shown take theirs from the string, in turn. */
export function fromRuns(runs: readonly Piece[], isShown: (row: number) => boolean, string: string): Text {
  const pieces: Piece[] = []
  let offset = 0
  runs.forEach((run, row) => {
    if (!isShown(row)) return pieces.push(run)
    for (let done = 0; done < run.length; done += LONGEST_PIECE) {
      const length = Math.min(LONGEST_PIECE, run.length - done)
      const start = offset
      for (let left = length; left > 0; left--)
        offset += (string.codePointAt(offset) ?? malformed()) > 0xffff ? 2 : 1
      pieces.push({
        agent: run.agent,
        number: run.number + done,
        length,
        content: string.slice(start, offset),
      })
    }
  })
  return (offset === string.length && Text.of(joined(pieces))) || malformed()
}
