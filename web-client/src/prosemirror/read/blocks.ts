// The document as it shows: each block of it, with the stored line or container that it stands for.

import { Fragment, Mark, type Node } from 'prosemirror-model'
import type { Text } from '../../barql/text/mod.js'
import type { Kept } from '../kept.js'
import { offsetOf } from '../stored.js'
import type { Line, Span } from './lines.js'
import type { Container } from './standing.js'

export interface Block {
  /** An editor's equal node takes its place, so that what is unchanged can be told by identity. */
  node: Node
  readonly children: readonly Block[]
  readonly container: Container | undefined
  /** The lines in a container that only hold its place. */
  readonly vacancies: readonly Line[]
  readonly line: Line | undefined
  readonly runs: readonly Run[]
  /** The schema made it up, or has moved or retyped it. So it may change when its neighbours do. */
  readonly isLoose: boolean
}

/** A span that shows. */
export interface Run {
  readonly span: Span
  /** From the start of its block's content. */
  readonly position: number
  readonly node: Node
}

const NONE: readonly never[] = []

export function blockOf(node: Node, fields: Partial<Block>): Block {
  const { children = NONE, container, vacancies = NONE, line, runs = NONE, isLoose = false } = fields
  return { node, children, container, vacancies, line, runs, isLoose }
}

/** What the schema requires, and nobody has stored. */
export function fillerOf(node: Node): Block {
  return blockOf(node, {
    children: node.inlineContent ? NONE : node.content.content.map(fillerOf),
    isLoose: true,
  })
}

/** A line under some markup, without what that does not allow. Nothing, if it cannot be valid. */
export function lineAs(empty: Node, line: Line | undefined): Block | undefined {
  const { type } = empty
  const runs: Run[] = []
  const nodes: Node[] = []
  let match = type.contentMatch
  let position = 0
  for (const span of line?.spans ?? NONE) {
    let marks = Mark.none
    for (const { mark } of span.winners)
      if (mark && type.allowsMarkType(mark.type)) marks = mark.addToSet(marks)
    const node =
      typeof span.content === 'string' ? type.schema.text(span.content, marks) : span.content.mark(marks)
    const direct = match.matchType(node.type)
    const fill = direct ? Fragment.empty : match.fillBefore(Fragment.from(node))
    const next = direct ?? (fill && match.matchFragment(fill)?.matchType(node.type))
    if (!fill || !next) continue
    runs.push({ span, position: position + fill.size, node })
    if (!direct) nodes.push(...fill.content)
    nodes.push(node)
    position += fill.size + node.nodeSize
    match = next
  }
  const fill = match.validEnd ? Fragment.empty : match.fillBefore(Fragment.empty, true)
  return fill ? blockOf(empty.copy(Fragment.fromArray(nodes).append(fill)), { line, runs }) : undefined
}

/** Takes over the nodes of a document wherever they are equal. Returns whether all of it is. */
export function adopt(block: Block, node: Node): boolean {
  if (block.node === node) return true
  const own = block.node.content.content
  const nodes = node.content.content
  let isEqual = own.length === nodes.length && block.node.sameMarkup(node)
  if (block.node.inlineContent) isEqual &&= block.node.content.eq(node.content)
  else if (own.length === nodes.length)
    for (let index = 0; index < nodes.length; index++)
      if (own[index] !== nodes[index] && !adopt(block.children[index] as Block, nodes[index] as Node))
        isEqual = false
  if (isEqual) block.node = node
  return isEqual
}

export function startOf(text: Text, line: Line): number {
  return offsetOf(text, line.id, 'before') ?? 0
}

/** The first or the last line that is stored for some blocks. */
export function edgeLine(blocks: readonly Block[], edge: 'first' | 'last'): Line | undefined {
  for (let count = 0; count < blocks.length; count++) {
    const { line, children, vacancies } = blocks.at(edge === 'first' ? count : -1 - count) as Block
    const found = line ?? edgeLine(children, edge) ?? vacancies.at(edge === 'first' ? 0 : -1)
    if (found) return found
  }
  return undefined
}

/** Calls `visit` for blocks that start at a position and for all within them, in their order. */
export function eachBlock(
  blocks: readonly Block[],
  position: number,
  visit: (block: Block, position: number) => void,
): void {
  for (const block of blocks) {
    visit(block, position)
    if (block.children.length > 0) eachBlock(block.children, position + 1, visit)
    position += block.node.nodeSize
  }
}

/** From offsets in the text to positions, for the content of a block's line. An inline node is its opening. */
export function contentMap({ runs }: Block, start: number, position: number): Kept[] {
  return runs.map((run) => ({
    from: start + run.span.offset,
    to: position + 1 + run.position,
    length: run.node.text?.length ?? 1,
  }))
}
