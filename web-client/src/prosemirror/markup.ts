// A node's type, attributes and marks, to and from its record.

import { Fragment, Mark, type Node, type NodeType, type Schema } from 'prosemirror-model'
import { Collection } from '../barql/collection.js'
import { equal, isArray, type Value } from '../barql/value.js'
import { readAttrs, writeAttrs } from './attrs.js'
import { LITERAL, recordIn, stringIn } from './stored.js'

export type Kind = 'textblock' | 'leaf' | 'container' | 'inline'

export function kindOf(type: NodeType): Kind {
  return type.isInline ? 'inline' : type.isTextblock ? 'textblock' : type.isLeaf ? 'leaf' : 'container'
}

/** The type of a line that does not say what it is. */
export function plainType(schema: Schema): NodeType | undefined {
  const types = Object.values(schema.nodes).filter((type) => type.isTextblock && !type.hasRequiredAttrs())
  return types.find(({ name }) => name === 'paragraph') ?? types.find(({ spec }) => !spec.code) ?? types[0]
}

/** A block comes without its content, and an inline node whole. Nothing, if the schema has no such node. */
export function readNode(
  schema: Schema,
  record: Collection,
  type = typeIn(schema, record),
): Node | undefined {
  const attrs = type && !type.isText && readAttrs(type, recordIn(record, 'attrs'))
  if (!type || !attrs) return undefined
  if (type.isBlock) return type.create(attrs, null, readMarks(schema, record))
  const content = readContent(schema, record)
  return type.validContent(content) ? type.create(attrs, content) : (type.createAndFill(attrs) ?? undefined)
}

export function readMark(schema: Schema, record: Collection): Mark | undefined {
  const type = schema.marks[stringIn(record, 'type') ?? '']
  const attrs = type && readAttrs(type, recordIn(record, 'attrs'))
  return attrs && type.create(attrs)
}

function typeIn(schema: Schema, record: Collection): NodeType | undefined {
  return schema.nodes[stringIn(record, 'type') ?? '']
}

function recordsIn(record: Collection, field: string): Collection[] {
  const list = record.get(field)
  return isArray(list) ? list.filter((item) => item instanceof Collection) : []
}

function readMarks(schema: Schema, record: Collection): readonly Mark[] {
  return recordsIn(record, 'marks').reduce(
    (set, each) => readMark(schema, each)?.addToSet(set) ?? set,
    Mark.none,
  )
}

function readContent(schema: Schema, record: Collection): Fragment {
  const children = recordsIn(record, 'content').flatMap((child) => {
    const text = stringIn(child, LITERAL)
    const node = text ? schema.text(text) : readNode(schema, child)
    const content = node?.isBlock ? readContent(schema, child) : undefined
    const whole = content ? (node?.type.validContent(content) ? node.copy(content) : undefined) : node
    return whole?.mark(readMarks(schema, child)) ?? []
  })
  return Fragment.fromArray(children)
}

/** `record`, which was read as `read`, changed to say `node`. An inline node's marks are ranges, and not here. */
export function writeNode(node: Node, record = Collection.empty, read?: Node): Collection {
  const isRetyped = read?.type !== node.type
  let attrs = recordIn(record, 'attrs')
  if (isRetyped)
    for (const name of Object.keys(read?.attrs ?? {}))
      if (!(name in node.attrs)) attrs = attrs.set(name, null)
  attrs = writeAttrs(node.type, node.attrs, attrs, isRetyped ? undefined : read.attrs)
  if (attrs !== recordIn(record, 'attrs')) record = record.set('attrs', attrs)
  if (isRetyped) record = record.set('type', node.type.name).set('leaf', kindOf(node.type) === 'leaf' || null)
  if (node.isBlock && !Mark.sameSet(node.marks, read?.marks ?? Mark.none))
    record = withList(record, 'marks', node.marks.map(writeMark))
  if (node.isInline && !node.content.eq(read?.content ?? Fragment.empty))
    record = withList(record, 'content', node.content.content.map(writeWhole))
  return record
}

export function writeMark({ type, attrs }: Mark): Collection {
  const stored = writeAttrs(type, attrs)
  return Collection.from([
    ['type', type.name],
    ['attrs', stored.size > 0 ? stored : null],
  ])
}

function writeWhole(node: Node): Collection {
  const record = node.isText ? Collection.from([[LITERAL, node.text ?? '']]) : writeNode(node)
  const marked = withList(record, 'marks', node.marks.map(writeMark))
  return node.isBlock ? withList(marked, 'content', node.content.content.map(writeWhole)) : marked
}

function withList(record: Collection, field: string, list: readonly Value[]): Collection {
  return equal(list, record.get(field)) ? record : record.set(field, list.length > 0 ? list : null)
}
