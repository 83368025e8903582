// Values. They are immutable and share structure. Applications see them as plain JSON: see json.ts.

import { Collection } from './collection.js'
import { isSameText } from './text/difference.js'
import { Text } from './text/mod.js'

export type Value = null | boolean | number | string | Text | readonly Value[] | Collection

export function isArray(value: Value): value is readonly Value[] {
  return Array.isArray(value)
}

/** The member under `key`, or the element at that index. Null if there is none. */
export function get(value: Value, key: string): Value {
  if (value instanceof Collection) return value.get(key)
  return isArray(value) && /^(0|[1-9]\d*)$/.test(key) ? (value[Number(key)] ?? null) : null
}

export function at(value: Value, keys: readonly string[]): Value {
  return keys.reduce(get, value)
}

/** The string that a value is, or that a text shows. */
export function stringOf(value: Value): string | undefined {
  return typeof value === 'string' || value instanceof Text ? value.toString() : undefined
}

/** BarQL's `==`, to which a text is its string. With `byIds`, a text equals only its like. */
export function equal(a: Value, b: Value, byIds = false): boolean {
  if (a === b) return true
  if (a instanceof Collection && b instanceof Collection) {
    if (a.size !== b.size) return false
    for (const key of a.changedKeys(b)) if (!equal(a.get(key), b.get(key), byIds)) return false
    return true
  }
  if (isArray(a) && isArray(b))
    return a.length === b.length && a.every((each, i) => equal(each, b[i] ?? null, byIds))
  if (byIds) return a instanceof Text && b instanceof Text && isSameText(a, b)
  const width = (value: Value): number =>
    value instanceof Text ? value.width : typeof value === 'string' ? value.length : NaN
  return width(a) === width(b) && stringOf(a) === stringOf(b)
}

/** `next`, made of the parts of `previous` wherever the two are equal. */
export function reuse(previous: Value, next: Value): Value {
  if (!(previous instanceof Collection && next instanceof Collection)) {
    return equal(previous, next, true) ? previous : next
  }
  let [merged, differs] = [next, false]
  for (const key of previous.changedKeys(next)) {
    const member = reuse(previous.get(key), next.get(key))
    differs ||= member !== previous.get(key)
    merged = merged.set(key, member)
  }
  return differs ? merged : previous
}

export function typeName(value: Value): string {
  if (value instanceof Collection) return 'collection'
  if (value instanceof Text) return 'string'
  return value === null ? 'null' : isArray(value) ? 'array' : typeof value
}

/** The type as it reads in a sentence. */
export function described(value: Value): string {
  return value === null ? 'null' : isArray(value) ? 'an array' : `a ${typeName(value)}`
}
