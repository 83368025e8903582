// Makes the outline valid in the schema. A child that does not fit gets fillers before it, or else a wrapper, or else
// is unwrapped or retyped. Failing that it goes after its container, and only at the top is it hidden.

import { type ContentMatch, Fragment, type Node } from 'prosemirror-model'
import { plainType } from '../markup.js'
import { type Block, blockOf, fillerOf, lineAs } from './blocks.js'
import type { Line } from './lines.js'
import { find, type Group, isGroup, type Part, withPart } from './outline.js'
import { padded, roleOf } from './tables.js'

interface Fitted {
  /** Nothing, if no content could make it valid. */
  readonly block: Block | undefined
  /** What has found no place in it. */
  readonly rest: readonly Block[]
}

export function fitTop(empty: Node, top: Group & Part): Block {
  const [known] = top.blocks ?? []
  if (known?.node.sameMarkup(empty)) return known
  const [first] = top.parts
  const fitted = empty.inlineContent
    ? lineAs(empty, first && !isGroup(first) ? first : undefined)
    : fit(empty, childrenOf(top), {}, true).block
  const block = fitted ?? fillerOf(empty.type.createAndFill(empty.attrs) ?? empty)
  top.blocks = [block]
  return block
}

/** The outline with other content in the line at an offset. What fitted before still does, and is not looked at. */
export function withContent(group: Group & Part, offset: number, line: Line): Group & Part {
  const { index, start } = find(group, offset)
  const old = group.parts[index] as Part
  const part: Part = isGroup(old) ? withContent(old, offset - start, line) : line
  const changed: Group & Part = withPart(group, index, part)
  const [parent, ...rest] = group.blocks ?? []
  const [was, ...others] = old.blocks ?? []
  const [now, ...more] = (part.blocks ??= blocksOf(part))
  const at = was && others.length + more.length === 0 ? (parent?.children.indexOf(was) ?? -1) : -1
  if (!parent || !now || at < 0 || !was?.node.sameMarkup(now.node)) return changed
  const node = parent.node.copy(parent.node.content.replaceChild(at, now.node))
  changed.blocks = [blockOf(node, { ...parent, children: parent.children.with(at, now) }), ...rest]
  return changed
}

function childrenOf({ parts }: Group): Block[] {
  const children: Block[] = []
  for (const part of parts) {
    const blocks = (part.blocks ??= blocksOf(part))
    if (blocks.length === 1) children.push(blocks[0] as Block)
    else for (const block of blocks) children.push(block)
  }
  return children
}

function blocksOf(part: Part): readonly Block[] {
  if (!isGroup(part)) {
    const block = part.empty && lineAs(part.empty, part)
    return block ? [block] : []
  }
  const { container } = part
  const vacancies = part.parts.filter((each): each is Line => !isGroup(each) && !each.empty)
  const { block, rest } = fit(container?.empty as Node, childrenOf(part), { container, vacancies })
  return [...(block ? [block] : []), ...rest.map(loose)]
}

const loose = (block: Block): Block => ({ ...block, isLoose: true })

/** It uses up `queue`. */
function fit(empty: Node, queue: Block[], fields: Partial<Block>, isTop = false): Fitted {
  const { type } = empty
  let match = type.contentMatch
  let index = 0
  for (let child; (child = queue[index]);) {
    const next = match.matchType(child.node.type)
    if (next) {
      const { marks } = child.node
      if (marks.length > 0 && !type.allowsMarks(marks))
        queue[index] = { ...child, node: child.node.mark(type.allowedMarks(marks)) }
      match = next
      index++
      continue
    }
    const repair = repairAt(match, queue, index) ?? (isTop ? { count: 1, blocks: [] } : undefined)
    if (!repair) break
    queue = queue.slice(0, index).concat(repair.blocks, queue.slice(index + repair.count))
  }
  const fill = match.validEnd ? Fragment.empty : match.fillBefore(Fragment.empty, true)
  if (!fill) return { block: undefined, rest: queue }
  const rest = queue.splice(index)
  queue.push(...fill.content.map(fillerOf))
  const children = roleOf(empty) === 'table' ? padded(queue) : queue
  const node = empty.copy(Fragment.fromArray(children.map(({ node }) => node)))
  return { block: blockOf(node, { ...fields, children }), rest }
}

/** The blocks to take in place of `count` others. */
interface Repair {
  readonly count: number
  readonly blocks: readonly Block[]
}

function repairAt(match: ContentMatch, queue: readonly Block[], index: number): Repair | undefined {
  const child = queue[index] as Block
  const fill = match.fillBefore(Fragment.from(child.node))
  if (fill) return { count: 0, blocks: fill.content.map(fillerOf) }
  const wrapped = wrap(match, queue, index)
  if (wrapped) return wrapped
  if (!child.node.isTextblock && !child.node.isLeaf) return { count: 1, blocks: child.children.map(loose) }
  const retyped = child.node.isTextblock ? retype(match, child) : undefined
  return retyped && { count: 1, blocks: [loose(retyped)] }
}

/** Neighbours that need the same wrapper share it. */
function wrap(match: ContentMatch, queue: readonly Block[], index: number): Repair | undefined {
  const wrapperOf = (block: Block | undefined): unknown => block && match.findWrapping(block.node.type)?.[0]
  const [wrapper] = match.findWrapping((queue[index] as Block).node.type) ?? []
  if (!wrapper) return undefined
  let end = index + 1
  while (wrapperOf(queue[end]) === wrapper) end++
  const { block, rest } = fit(wrapper.create(), queue.slice(index, end), { isLoose: true })
  return block && rest[0] !== queue[index] ? { count: end - index, blocks: [block, ...rest] } : undefined
}

function retype(match: ContentMatch, { node, line }: Block): Block | undefined {
  const { schema } = node.type
  const type = [plainType(schema), ...Object.values(schema.nodes)].find(
    (type) => type?.isTextblock && !type.hasRequiredAttrs() && match.findWrapping(type),
  )
  return type && type !== node.type ? lineAs(type.create(), line) : undefined
}
