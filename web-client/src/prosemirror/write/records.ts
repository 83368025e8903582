// Makes the records of a region's blocks say what the editor shows, changing no field that says so already.

import type { Node } from 'prosemirror-model'
import { Collection } from '../../barql/collection.js'
import { equal } from '../../barql/value.js'
import { kindOf, writeNode } from '../markup.js'
import type { Block } from '../read/blocks.js'
import type { Line } from '../read/lines.js'
import type { Reader } from '../read/reader.js'
import { containerOf, isKin, MARKUP, type Source } from '../read/standing.js'
import { columnOf, gridOf, roleOf } from '../read/tables.js'
import { stringIn } from '../stored.js'
import type { Draft } from './draft.js'
import type { Wanted } from './pairing.js'
import { lineBeside, type Region } from './region.js'

/** A block that has its record, and shows as `node`. */
interface Neighbour {
  readonly key: string | undefined
  readonly record: Collection
  readonly node: Node | undefined
}

export function writeRecords(
  draft: Draft,
  { source }: Reader,
  region: Region,
  wanted: readonly Wanted[],
): void {
  let lastStored = lineBeside(region, 'before')
  let lastLine: Neighbour | undefined = lastStored && { ...lastStored, node: lastStored.empty }
  const columns = new Map<Wanted, string | undefined>()

  const writeSiblings = (
    blocks: readonly Wanted[],
    parent: string | undefined,
    previous: Neighbour | undefined,
    next: Line | undefined,
  ): void => {
    const origins = originsAfter(blocks, next)
    blocks.forEach((block, index) => {
      const { node, key = '', was, origin } = block
      const isLine = kindOf(node.type) !== 'container'
      const own = recordOf(was)
      let record = markupOf(source, block, own)
      if (!was || !isUnder(source, own, parent)) {
        const unknown = unknownUnder(parent, origin ?? lastStored)
        const isInside = origin !== undefined || unknown === unknownUnder(parent, origins[index])
        record = record.set('parent', (isInside ? unknown : undefined) ?? parent ?? null)
      }
      const isAlike = isLine && lastLine?.node?.sameMarkup(node)
      record = record.set('like', followed('like', block, isAlike ? lastLine : undefined, blocks[index + 1]))
      record = record.set('beside', followed('beside', block, previous, blocks[index + 1]))
      const column = columns.get(block)
      if (!was && column !== undefined && column !== key) record = record.set('column', column)
      if (!was || !equal(record, own)) draft.set('nodes', key, record)

      if (roleOf(node) === 'table') nameColumns(block, columns)
      writeSiblings(block.children, key, undefined, origins[index])
      previous = { key, record, node }
      if (isLine) lastLine = previous
      if (isLine) lastStored = origin ?? lastStored
    })
  }
  const before = region.parent.children[region.start - 1]
  const previous = before && {
    key: (before.container ?? before.line)?.key,
    record: recordOf(before),
    node: before.node,
  }
  writeSiblings(wanted, region.parent.container?.key, previous, lineBeside(region, 'after'))
}

function recordOf(block: Block | undefined): Collection {
  return (block?.line ?? block?.container)?.record ?? Collection.empty
}

/**
 * What is split off follows what it was split from, for as long as that or its kin comes just before it. A new block
 * that is put between the two becomes kin too.
 */
function followed(
  field: 'like' | 'beside',
  { was, origin }: Wanted,
  before: Neighbour | undefined,
  next: Wanted | undefined,
): string | null {
  if (before?.key === undefined) return null
  if (!was && origin && cameFrom(origin, before.key)) return before.key
  const key = stringIn(recordOf(was ?? next?.was), field)
  return key !== undefined && isKin(before, field, key) ? key : null
}

function cameFrom(origin: Line, key: string | undefined): boolean {
  return origin.key === key || origin.path.some((container) => container.key === key)
}

/** For each block, the nearest stored line after it. */
function originsAfter(blocks: readonly Wanted[], next: Line | undefined): (Line | undefined)[] {
  const origins = blocks.toReversed().map(({ origin }) => {
    const after = next
    next = origin ?? next
    return after
  })
  return origins.reverse()
}

function markupOf({ schema }: Source, { node, was, origin }: Wanted, own: Collection): Collection {
  // A line that is split off takes along what this schema cannot see.
  const line = was?.line ?? (!was && node.isTextblock && origin?.empty?.sameMarkup(node) ? origin : undefined)
  if (!line) return writeNode(node, own, was?.container?.empty)
  let record = own
  for (const field of MARKUP)
    if (!equal(own.get(field), line.model.get(field))) record = record.set(field, line.model.get(field))
  const type = stringIn(record, 'type')
  const isUnknown = type !== undefined && !schema.nodes[type]
  if (isUnknown && was?.node.sameMarkup(node)) return record
  record = writeNode(node, record, line.empty)
  return type === undefined && !was ? record.set('type', node.type.name) : record
}

/** Whether a record's parent is a given container, or is in it with only unknown ones between. */
function isUnder(source: Source, record: Collection, parent: string | undefined): boolean {
  for (const seen = new Set<string>(); ;) {
    const key = stringIn(record, 'parent')
    if (key === parent) return true
    const container = key === undefined || seen.has(key) ? undefined : containerOf(source, key)
    if (!container || container.empty) return false
    seen.add(container.key)
    record = container.record
  }
}

/** The innermost of the unknown containers that a line has directly under a parent. */
function unknownUnder(parent: string | undefined, line: Line | undefined): string | undefined {
  const path = line?.path ?? []
  let depth = path.findIndex(({ key }) => key === parent) + 1
  if (depth === 0 && parent !== undefined) return undefined
  let found: string | undefined
  for (let container; (container = path[depth]) && !container.empty; depth++) found = container.key
  return found
}

/** A new cell takes the name of the column that it is in, or gives that its own. */
function nameColumns({ children: rows }: Wanted, columns: Map<Wanted, string | undefined>): void {
  const grid = gridOf(rows.map(({ node }) => node))
  const cells = rows.flatMap(({ children }, row) =>
    children.map((cell, index) => ({ cell, start: grid[row]?.starts[index] })),
  )
  const names = new Map<number | undefined, string | undefined>()
  for (const { cell, start } of cells) if (cell.was && !names.has(start)) names.set(start, columnOf(cell.was))
  for (const { cell, start } of cells) {
    if (!names.has(start)) names.set(start, cell.key)
    columns.set(cell, names.get(start))
  }
}
