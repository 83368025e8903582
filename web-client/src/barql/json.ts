// Between values and the plain JavaScript that applications read and write.

import { Collection, type Member } from './collection.js'
import { typeError } from './error.js'
import { limits, overLimit } from './limits.js'
import { isArray, stringOf, type Value } from './value.js'

/** Copies plain data, refusing what JSON would change silently. `undefined` counts as null. */
export function fromPlain(plain: unknown, depth = 0): Value {
  if (plain === null || plain === undefined) return null
  if (typeof plain === 'boolean') return plain
  if (typeof plain === 'string') return wellFormed(plain)
  if (typeof plain === 'number') {
    if (!Number.isFinite(plain)) throw typeError(`${plain} cannot be stored; numbers must be finite`)
    return plain + 0 // -0 + 0 is 0
  }
  if (depth >= limits.value_depth) throw overLimit('value_depth')
  if (Array.isArray(plain)) {
    const elements = [...(plain as unknown[])]
    for (let index = 0; index < elements.length; index++)
      elements[index] = fromPlain(elements[index], depth + 1)
    return elements as Value[]
  }
  if (!isPlainObject(plain))
    throw typeError(`a ${kindOf(plain)} cannot be stored; convert it to JSON data first`)
  const members = Object.entries(plain).map(([key, each]): Member => [
    wellFormed(key),
    fromPlain(each, depth + 1),
  ])
  return Collection.from(members)
}

const kindOf = (plain: unknown): string => Object.prototype.toString.call(plain).slice(8, -1)
export const isPlainObject = (plain: unknown): plain is object => kindOf(plain) === 'Object'

export function wellFormed(string: string): string {
  if (/\p{Surrogate}/u.test(string)) throw typeError('a lone surrogate is not Unicode')
  return string
}

const plainArrays = new WeakMap<readonly Value[], readonly unknown[]>()

/** Frozen plain data. A value gives the same object every time, so what is untouched keeps its identity. */
export function toPlain(value: Value): unknown {
  if (value instanceof Collection) {
    // `fromEntries` defines its keys, so `__proto__` is one like any other.
    return (value.plain ??= Object.freeze(
      Object.fromEntries(value.members().map(([k, v]) => [k, toPlain(v)])),
    ))
  }
  if (!isArray(value)) return stringOf(value) ?? value
  const plain = plainArrays.get(value) ?? Object.freeze(value.map(toPlain))
  plainArrays.set(value, plain)
  return plain
}

export function toJson(value: Value): string {
  if (value instanceof Collection) {
    return `{${value
      .members()
      .map(([key, member]) => `${JSON.stringify(key)}:${toJson(member)}`)
      .join()}}`
  }
  if (isFlat(value)) return JSON.stringify(value)
  return isArray(value) ? `[${value.map(toJson).join()}]` : JSON.stringify(toPlain(value))
}

/** Whether a value has no collection or text in it, and so is plain already. */
export function isFlat(value: Value): boolean {
  return isArray(value) ? value.every(isFlat) : typeof value !== 'object' || !value
}
