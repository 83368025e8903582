// Which stored block each block of a changed region still is.

import type { Node } from 'prosemirror-model'
import type { Text } from '../../barql/text/mod.js'
import { compose, follow, type Kept } from '../kept.js'
import { kindOf } from '../markup.js'
import { type Block, contentMap, eachBlock, startOf } from '../read/blocks.js'
import type { Line } from '../read/lines.js'
import type { Reader } from '../read/reader.js'
import type { Region } from './region.js'

/** A block as the editor has it. */
export interface Wanted {
  readonly node: Node
  readonly position: number
  readonly children: readonly Wanted[]
  was?: Block | undefined
  /** The stored line that the first of its surviving content was in. */
  origin?: Line | undefined
  /** Of its record, once it has one. */
  key?: string | undefined
}

export interface Pairing {
  readonly wanted: readonly Wanted[]
  /** From offsets in the old text to new positions, for the content that survives. */
  readonly survivors: readonly Kept[]
  /** The offsets of all that the region showed, in no order. */
  readonly shown: readonly Kept[]
}

export function pair(
  reader: Reader,
  { parent, node, start, end, newEnd, position }: Region,
  kept: readonly Kept[],
): Pairing {
  const { text } = reader.stored
  const byPosition = new Map<number, Wanted>()
  const wanted = wantedOf(node.content.content.slice(start, newEnd), position, byPosition)
  const content: Kept[] = []
  const shown: Kept[] = []
  /** Those with content that their type does not allow. */
  const hiding: Block[] = []
  const unpaired: { block: Block; position: number }[] = []
  const claim = (block: Block, position: number | undefined): boolean => {
    const found = position === undefined ? undefined : byPosition.get(position)
    if (!found || found.was || kindOf(found.node.type) !== kindOf(block.node.type)) return false
    found.was = block
    return true
  }

  eachBlock(parent.children.slice(start, end), position, (block, position) => {
    const { line, container } = block
    for (const vacancy of block.vacancies)
      shown.push({ from: startOf(text, vacancy), to: position, length: 1 })
    if (
      container &&
      !reader.usage.isRepeated(container.key) &&
      !claim(block, pushedOn(block, position, kept, byPosition))
    )
      unpaired.push({ block, position })
    if (!line) return
    const offset = startOf(text, line)
    for (const run of contentMap(block, offset, position)) content.push(run)
    if (block.runs.length < line.spans.length) hiding.push(block)
    if (line.key === undefined) return
    shown.push({ from: offset, to: position, length: 1 })
    // A line goes with its first character, so Enter at its start puts a new one before it.
    const first = block.node.childCount > 0 ? follow(kept, position + 1) : undefined
    if (first === undefined || !claim(block, first - 1)) unpaired.push({ block, position })
  })
  for (const { block, position } of unpaired) claim(block, follow(kept, position))

  // Under another type it would come to light, though its author never saw it there.
  for (const block of hiding) if (!keepsType(block, byPosition)) shown.push(...hiddenIn(text, block))
  return { wanted, survivors: compose(content, kept), shown: shown.concat(content) }
}

/** Where a container's content now is, if Enter at its start has left an empty twin in its place. */
function pushedOn(
  { node }: Block,
  position: number,
  kept: readonly Kept[],
  byPosition: ReadonlyMap<number, Wanted>,
): number | undefined {
  const twin = byPosition.get(follow(kept, position) ?? -1)
  const next = twin && byPosition.get(twin.position + twin.node.nodeSize)
  let depth = 0
  for (let first: Node | null = node; first?.isBlock; first = first.firstChild) depth++
  return next?.node.type === node.type && follow(kept, position + depth) === next.position + depth
    ? next.position
    : undefined
}

/** Whether a block is still of its type, and so is any that may have been split from it. */
function keepsType(block: Block, byPosition: ReadonlyMap<number, Wanted>): boolean {
  const now = [...byPosition.values()].find(({ was }) => was === block)
  const next = now && byPosition.get(now.position + now.node.nodeSize)
  const { type } = block.node
  return now?.node.type === type && (!next || !!next.was || next.node.type === type)
}

function hiddenIn(text: Text, { line, runs }: Block): Kept[] {
  const start = line ? startOf(text, line) : 0
  const hidden = line?.spans.filter((span) => !runs.some((run) => run.span === span)) ?? []
  return hidden.map(({ offset, content }) => ({
    from: start + offset,
    to: 0,
    length: typeof content === 'string' ? content.length : 1,
  }))
}

function wantedOf(nodes: readonly Node[], position: number, byPosition: Map<number, Wanted>): Wanted[] {
  return nodes.map((node) => {
    const children = node.inlineContent ? [] : wantedOf(node.content.content, position + 1, byPosition)
    const wanted = { node, position, children }
    byPosition.set(position, wanted)
    position += node.nodeSize
    return wanted
  })
}
