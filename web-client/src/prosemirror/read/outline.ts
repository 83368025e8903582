// The lines in a persistent tree, in which neighbours share the containers that both are in.

import type { Block } from './blocks.js'
import type { Line } from './lines.js'
import type { Container } from './standing.js'

export interface Group {
  /** The top has none. */
  readonly container: Container | undefined
  readonly parts: readonly Part[]
  /** Those of its parts, in an array of their own that is quick to go through. */
  readonly widths: readonly number[]
  readonly width: number
}

/** `blocks` is what it shows as, once that has been worked out. */
export type Part = (Group | Line) & { blocks?: readonly Block[] }

export interface Found {
  readonly line: Line
  readonly start: number
}

export const NO_LINES: Group = { container: undefined, parts: [], widths: [], width: 0 }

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

/** The part that has the character at an offset, and where it starts. */
export function find({ widths }: Group, offset: number): { index: number; start: number } {
  let index = 0
  let start = 0
  while (index < widths.length && start + (widths[index] as number) <= offset)
    start += widths[index++] as number
  return { index, start }
}

/** A group with another part in place of one. */
export function withPart(group: Group, index: number, part: Part): Group {
  const width = group.width + part.width - (group.widths[index] ?? 0)
  return {
    container: group.container,
    parts: group.parts.with(index, part),
    widths: group.widths.with(index, part.width),
    width,
  }
}

function before(group: Group, offset: number): Group {
  const { index, start } = find(group, offset)
  const cut = group.parts[index]
  if (!cut || !isGroup(cut) || offset === start) return slice(group, 0, index, offset)
  return withPart(slice(group, 0, index + 1, start + cut.width), index, before(cut, offset - start))
}

function after(group: Group, offset: number): Group {
  const { index, start } = find(group, offset)
  const cut = group.parts[index]
  const rest = slice(group, index, group.parts.length, group.width - start)
  return cut && isGroup(cut) && offset > start ? withPart(rest, 0, after(cut, offset - start)) : rest
}

function slice({ container, parts, widths }: Group, start: number, end: number, width: number): Group {
  return { container, parts: parts.slice(start, end), widths: widths.slice(start, end), width }
}

function join(left: Group, right: Group): Group {
  const last = left.parts.at(-1)
  const first = right.parts[0]
  if (last && first && isGroup(last) && isGroup(first) && last.container?.key === first.container?.key) {
    left = withPart(left, left.parts.length - 1, join(last, first))
    right = slice(right, 1, right.parts.length, right.width - first.width)
  }
  const parts = left.parts.concat(right.parts)
  return {
    container: left.container,
    parts,
    widths: left.widths.concat(right.widths),
    width: left.width + right.width,
  }
}

function grouped(lines: readonly Line[]): Group {
  interface Growing extends Group {
    parts: (Growing | Line)[]
    widths: number[]
    width: number
  }
  const top: Growing = { container: undefined, parts: [], widths: [], width: 0 }
  const grow = (group: Growing, part: Growing | Line, width: number): void => {
    const old = group.parts.at(-1) === part ? (group.widths.pop() ?? 0) : 0
    if (old === 0) group.parts.push(part)
    group.widths.push(old + width)
    group.width += width
  }
  for (const line of lines) {
    let group = top
    for (const container of line.path) {
      if (!container.empty) continue
      const last = group.parts.at(-1)
      const isOpen = last && 'parts' in last && last.container?.key === container.key
      const inner: Growing = isOpen ? last : { container, parts: [], widths: [], width: 0 }
      grow(group, inner, line.width)
      group = inner
    }
    grow(group, line, line.width)
  }
  return top
}
