// Between positions in a reader's document and anchors, which mean the same on every replica.

import type { Anchor } from '../text.js'
import { type Block, edgeLine, startOf } from './read/blocks.js'
import type { Line } from './read/lines.js'
import { linesFrom } from './read/outline.js'
import type { Reader } from './read/reader.js'
import { idAt, offsetOf } from './stored.js'

/** A position between blocks goes to the end of the line before it. */
export function anchorAt({ top, stored: { text } }: Reader, position: number): Anchor {
  let offset = 0
  let block: Block | undefined = top
  while (block && !block.line) {
    const children: readonly Block[] = block.children
    let index = 0
    for (; (block = children[index]) && block.node.nodeSize <= position; index++)
      position -= block.node.nodeSize
    const before = edgeLine(children.slice(Math.max(0, index - 1), index), 'last')
    if (before) offset = startOf(text, before) + before.width
    if (position-- === 0) block = undefined
  }
  if (block?.line) {
    const run = block.runs.findLast((run) => run.position < position)
    const within = run
      ? run.span.offset + Math.min(position - run.position, run.node.text?.length ?? 1)
      : Number(block.line.key !== undefined)
    offset = startOf(text, block.line) + within
  }
  return idAt(text, offset - 1) ?? []
}

/** Nothing, if it is no anchor or its character has not arrived. */
export function positionOf({ top, outline, stored: { text } }: Reader, anchor: unknown): number | undefined {
  const [agent, number] = Array.isArray(anchor) ? (anchor as unknown[]) : [null]
  const isId = typeof agent === 'string' && typeof number === 'number' && Number.isInteger(number)
  const offset = agent === undefined ? 0 : isId ? offsetOf(text, [agent, number], 'after') : undefined
  if (offset === undefined) return undefined
  const found = linesFrom(outline, Math.max(0, offset - 1)).next().value
  if (!found) return 0
  const shown = blockOfLine([top], -1, found.line)
  if (!shown) return undefined
  const within = offset - found.start
  const run = shown.block.runs.findLast(({ span }) => span.offset < within)
  const inRun =
    run && (run.node.isText ? Math.min(within - run.span.offset, run.node.nodeSize) : run.node.nodeSize)
  return shown.position + 1 + (run?.position ?? 0) + (inRun ?? 0)
}

/** It enters only the line's own containers, and those that the schema made up. */
function blockOfLine(
  blocks: readonly Block[],
  position: number,
  line: Line,
): { block: Block; position: number } | undefined {
  for (const block of blocks) {
    if (block.line === line) return { block, position }
    const { container, children, node } = block
    const mayHoldIt = !container || line.path.some(({ key }) => key === container.key)
    const found = mayHoldIt && blockOfLine(children, position + 1, line)
    if (found) return found
    position += node.nodeSize
  }
  return undefined
}
