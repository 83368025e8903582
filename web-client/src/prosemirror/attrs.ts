// Attributes, to and from their stored form. What is read is valid for the schema, and is no script.

import type { Attrs, AttributeSpec, MarkType, NodeType } from 'prosemirror-model'
import { Collection } from '../barql/collection.js'
import { fromPlain, toPlain } from '../barql/json.js'
import { equal, type Value } from '../barql/value.js'
import { stringIn } from './stored.js'

type Type = NodeType | MarkType

/** Any other attribute might be used as an address. */
const PROSE = new Set(['alt', 'title', 'label', 'caption', 'name', 'text'])
const SCRIPT = /^(javascript:|vbscript:|data:(text\/html|application\/xhtml))/i
/** As in HTML. A table's map has an entry for each place that its cells span. */
const WIDEST_SPAN = 1000

const specsOf = (type: Type): [string, AttributeSpec][] => Object.entries(type.spec.attrs ?? {})

/** A collection holds no null, so null and whatever has an object in it go as JSON text. */
function encode(value: unknown, spec: AttributeSpec): Value {
  const json = JSON.stringify(value) as string | undefined
  if (json === undefined || json === JSON.stringify(spec.default)) return null
  const isFlat = json !== 'null' && (typeof value !== 'object' || !json.includes('{'))
  return isFlat ? fromPlain(JSON.parse(json)) : Collection.from([['json', json]])
}

/** `stored`, changed only where `attrs` differs from what it was read as. So what the schema lacks stays. */
export function writeAttrs(type: Type, attrs: Attrs, stored = Collection.empty, read?: Attrs): Collection {
  for (const [name, spec] of specsOf(type)) {
    const value = encode(attrs[name], spec)
    const isUntouched = read && equal(value, encode(read[name], spec))
    if (!isUntouched && !equal(value, stored.get(name))) stored = stored.set(name, value)
  }
  return stored
}

/** Nothing, if an attribute that has no default is missing or invalid. */
export function readAttrs(type: Type, stored: Collection): Attrs | undefined {
  const attrs: Record<string, unknown> = {}
  for (const [name, spec] of specsOf(type)) {
    const value = readAttr(name, spec, stored.get(name))
    if (value === undefined && !('default' in spec)) return undefined
    attrs[name] = value === undefined ? spec.default : value
  }
  return attrs
}

function readAttr(name: string, { validate }: AttributeSpec, stored: Value): unknown {
  if (stored === null) return undefined
  try {
    const plain: unknown =
      stored instanceof Collection ? JSON.parse(stringIn(stored, 'json') ?? '') : toPlain(stored)
    // The editor may change an array in place, and what `toPlain` gives is frozen.
    const value =
      !PROSE.has(name) && isScript(plain) ? '' : Array.isArray(plain) ? structuredClone(plain) : plain
    if (typeof validate === 'function') validate(value)
    else if (validate?.split('|').includes(value === null ? 'null' : typeof value) === false) return undefined
    return (name === 'colspan' || name === 'rowspan') && !isSpan(value) ? undefined : value
  } catch {
    return undefined
  }
}

/** A browser makes a string of the value, and skips spaces and control characters in a scheme. */
function isScript(value: unknown): boolean {
  return SCRIPT.test(String(value).replace(/[\p{Cc} ]/gu, ''))
}

function isSpan(value: unknown): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= WIDEST_SPAN
}
