// The lines in a persistent tree, in which neighbours share the containers that both are in.

import type { Block } from './blocks.js'
import type { Line } from './lines.js'
import type { Container } from './standing.js'

export interface Group {
  /** The top has none. */
  readonly container: Container | undefined
  readonly parts: readonly Part[]
  readonly width: number
}

/** `blocks` is what it shows as, once that has been worked out. */
export type Part = (Group | Line) & { blocks?: readonly Block[] }

export interface Found {
  readonly line: Line
  readonly start: number
}

export const NO_LINES: Group = { container: undefined, parts: [], width: 0 }

export const isGroup = (part: Part): part is Group => 'parts' in part

/** The lines from the one that has the character at an offset. */
export function* linesFrom(group: Group, offset: number, base = 0): Generator<Found, undefined> {
  let { index, start } = find(group, offset - base)
  for (let part; (part = group.parts[index]); index++, start += part.width) {
    if (isGroup(part)) yield* linesFrom(part, offset, base + start)
    else yield { line: part, start: base + start }
  }
}

/** The tree with other lines in place of those between two offsets. */
export function replaceLines(top: Group, start: number, end: number, lines: readonly Line[]): Group {
  return join(join(before(top, start), grouped(lines)), after(top, end))
}

function find({ parts }: Group, offset: number): { index: number; start: number } {
  let index = 0
  let start = 0
  for (let part; (part = parts[index]) && start + part.width <= offset; index++) start += part.width
  return { index, start }
}

function before(group: Group, offset: number): Group {
  const { index, start } = find(group, offset)
  const parts = group.parts.slice(0, index)
  const cut = group.parts[index]
  if (cut && isGroup(cut) && offset > start) parts.push(before(cut, offset - start))
  return { container: group.container, parts, width: offset }
}

function after(group: Group, offset: number): Group {
  const { index, start } = find(group, offset)
  const parts = group.parts.slice(index)
  const cut = parts[0]
  if (cut && isGroup(cut) && offset > start) parts[0] = after(cut, offset - start)
  return { container: group.container, parts, width: group.width - offset }
}

function join(left: Group, right: Group): Group {
  const last = left.parts.at(-1)
  const first = right.parts[0]
  const isShared =
    last && first && isGroup(last) && isGroup(first) && last.container?.key === first.container?.key
  const parts = isShared
    ? left.parts.slice(0, -1).concat(join(last, first), right.parts.slice(1))
    : left.parts.concat(right.parts)
  return { container: left.container, parts, width: left.width + right.width }
}

function grouped(lines: readonly Line[]): Group {
  interface Growing extends Group {
    parts: (Growing | Line)[]
    width: number
  }
  const top: Growing = { container: undefined, parts: [], width: 0 }
  for (const line of lines) {
    let group = top
    for (const container of line.path) {
      if (!container.empty) continue
      const last = group.parts.at(-1)
      const inner: Growing =
        last && 'parts' in last && last.container?.key === container.key
          ? last
          : { container, parts: [], width: 0 }
      if (inner !== last) group.parts.push(inner)
      group.width += line.width
      group = inner
    }
    group.parts.push(line)
    group.width += line.width
  }
  return top
}
