// What a line is and where it stands, from its record, the records above it, and the line before it.

import type { Node, NodeType, Schema } from 'prosemirror-model'
import { Collection } from '../../barql/collection.js'
import { equal } from '../../barql/value.js'
import { kindOf, readNode } from '../markup.js'
import { recordIn, type Stored, stringIn } from '../stored.js'

const DEEPEST = 100

export interface Source {
  readonly schema: Schema
  readonly plain: NodeType | undefined
  readonly stored: Stored
}

export interface Container {
  readonly key: string
  readonly record: Collection
  /** Its markup. Nothing if the schema lacks it, and then its children show in its place. */
  readonly empty: Node | undefined
}

export interface Standing {
  /** Its marker's. Text that follows no textblock's marker is a line without one. */
  readonly key: string | undefined
  readonly record: Collection
  /** The record that gives its markup: its own, or that of the line that it was split from. */
  readonly model: Collection
  /** Its markup. Nothing, if it only holds the place of an empty container. */
  readonly empty: Node | undefined
  /** Its containers, from the outermost, and how many of them the line before it is in too. */
  readonly path: readonly Container[]
  readonly shared: number
  /** A change to the line before it might change it. */
  readonly leans: boolean
  /** It shows otherwise than its own records say. */
  readonly isAdrift: boolean
}

/** `uses` gets the keys of the records that were looked for. */
export function standingOf(
  source: Source,
  marker: { readonly key: string; readonly record: Collection } | undefined,
  previous: Standing | undefined,
  uses: string[],
): Standing {
  if (!marker) {
    const record = Collection.empty
    const path = previous?.path ?? []
    const empty = source.plain?.create()
    return {
      key: undefined,
      record,
      model: record,
      empty,
      path,
      shared: path.length,
      leans: true,
      isAdrift: true,
    }
  }
  const { key, record } = marker
  const like = stringIn(record, 'like')
  const model = previous && like !== undefined && isKin(previous, 'like', like) ? previous.model : record
  const empty = markupOf(source, model)
  const { path, shared, leans, isAdrift } = placeOf(source, record, empty?.type, previous, uses)
  const isUnlike = model !== record && MARKUP.some((field) => !equal(model.get(field), record.get(field)))
  return {
    key,
    record,
    model,
    empty,
    path,
    shared,
    leans: leans || like !== undefined,
    isAdrift: isAdrift || isUnlike,
  }
}

/** The fields that a line takes from its model. */
export const MARKUP = ['type', 'attrs', 'marks', 'leaf']

function markupOf({ schema, plain }: Source, record: Collection): Node | undefined {
  if (record.get('vacant') === true) return undefined
  const node = readNode(schema, record)
  if (node && (kindOf(node.type) === 'textblock' || kindOf(node.type) === 'leaf')) return node
  return plain && readNode(schema, record, plain)
}

/** Whether a node is the one with a key, or was split from that. */
export function isKin(
  node: Pick<Standing, 'key' | 'record'>,
  field: 'like' | 'beside',
  key: string,
): boolean {
  return node.key === key || node.record.get(field) === key
}

type Place = Pick<Standing, 'path' | 'shared' | 'leans' | 'isAdrift'>

/** Goes up from a line until it meets a container that is open, or the top. */
function placeOf(
  source: Source,
  record: Collection,
  type: NodeType | undefined,
  previous: Standing | undefined,
  uses: string[],
): Place {
  const open = previous?.path ?? []
  const opening: Container[] = []
  let leans = false
  const under = (shared: number, isAdrift: boolean): Place => {
    const isSame = shared === open.length && opening.length === 0
    const path = isSame ? open : [...open.slice(0, shared), ...opening].slice(0, DEEPEST)
    return { path, shared, leans: leans || isAdrift, isAdrift }
  }
  for (;;) {
    const parent = stringIn(record, 'parent')
    const beside = stringIn(record, 'beside')
    if (beside !== undefined) {
      leans = true
      const nodes = previous ? [...open, previous] : []
      const exact = nodes.findIndex(({ key }) => key === beside)
      const depth = exact >= 0 ? exact : nodes.findIndex((node) => isKin(node, 'beside', beside))
      if (depth >= 0) return under(depth, open[depth - 1]?.key !== parent)
    }
    if (parent === undefined) return under(0, false)
    uses.push(parent)
    const depth = open.findIndex(({ key }) => key === parent)
    if (depth >= 0) return under(depth + 1, false)

    const container = containerOf(source, parent)
    if (!container || opening.length >= DEEPEST || opening.some(({ key }) => key === parent))
      return under(open.findLastIndex(({ empty }) => empty && (!type || accepts(empty.type, type))) + 1, true)
    opening.unshift(container)
    record = container.record
    type = container.empty?.type ?? type
  }
}

export function containerOf({ schema, stored }: Source, key: string): Container | undefined {
  const record = recordIn(stored.nodes, key)
  if (stringIn(record, 'type') === undefined) return undefined
  const node = readNode(schema, record)
  return { key, record, empty: node && kindOf(node.type) === 'container' ? node : undefined }
}

/** Whether a type may have a child of another anywhere. */
function accepts(parent: NodeType, child: NodeType): boolean {
  const matches = new Set([parent.contentMatch])
  for (const match of matches) {
    if (match.matchType(child)) return true
    for (let edge = 0; edge < match.edgeCount; edge++) matches.add(match.edge(edge).next)
  }
  return false
}
