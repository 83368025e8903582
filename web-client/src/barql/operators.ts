// What the operators do to values. Null stands for the empty value of the type wanted.

import { Collection } from './collection.js'
import { LaasieError, typeError } from './error.js'
import type { Operator } from './program.js'
import { compare } from './sorted.js'
import { described, equal, isArray, stringOf, type Value } from './value.js'

export function binary(operator: Exclude<Operator, 'and' | 'or'>, left: Value, right: Value): Value {
  switch (operator) {
    case '<<':
      return merge(operator, left, right)
    case '++':
      return concat(left, right)
    case '==':
      return equal(left, right)
    case '!=':
      return !equal(left, right)
    case '<':
      return order(operator, left, right) < 0
    case '<=':
      return order(operator, left, right) <= 0
    case '>':
      return order(operator, left, right) > 0
    case '>=':
      return order(operator, left, right) >= 0
  }
  const [a, b] = [number(operator, left), number(operator, right)]
  if (operator === '+' || operator === '-') return finite(operator === '+' ? a + b : a - b)
  if (operator === '*') return finite(a * b)
  if (b === 0) throw new LaasieError('arithmetic', 'division by zero')
  return finite(operator === '/' ? a / b : a % b)
}

/** Replaces each member by `change` of it and its key. An array's nulls stay where they are. */
export function eachMember(
  user: string,
  value: Value,
  change: (member: Value, key: string | number) => Value,
): Value {
  if (value instanceof Collection) {
    return value.members().reduce((changed, [key, member]) => changed.set(key, change(member, key)), value)
  }
  if (isArray(value)) return value.map((element, index) => (element === null ? null : change(element, index)))
  if (value === null) return null
  throw mismatch(user, 'a collection or an array', value)
}

export function boolean(user: string, value: Value): boolean {
  if (value !== null && typeof value !== 'boolean') throw mismatch(user, 'a boolean', value)
  return value ?? false
}

export function string(user: string, value: Value): string {
  const shown = stringOf(value ?? '')
  if (shown === undefined) throw mismatch(user, 'a string', value)
  return shown
}

/** What a computed key comes to. */
export function key(value: Value): string {
  const spelled = typeof value === 'number' ? String(value) : stringOf(value)
  if (spelled === undefined) throw mismatch('[…]', 'a string or a number', value)
  return spelled
}

export function number(user: string, value: Value): number {
  if (value !== null && typeof value !== 'number') throw mismatch(user, 'a number', value)
  return value ?? 0
}

export function finite(number: number): number {
  if (!Number.isFinite(number)) throw new LaasieError('arithmetic', 'the number overflows')
  return number + 0 // -0 + 0 is 0
}

export function merge(user: string, left: Value, right: Value): Collection {
  const collection = (value: Value): Collection => {
    if (value !== null && !(value instanceof Collection)) throw mismatch(user, 'a collection', value)
    return value ?? Collection.empty
  }
  const start = collection(left)
  return collection(right)
    .members()
    .reduce((merged, [key, member]) => merged.set(key, member), start)
}

function concat(left: Value, right: Value): Value {
  if (left === null && right === null) return null
  const [a, b] = [stringOf(left ?? ''), stringOf(right ?? '')]
  if (a !== undefined && b !== undefined) return a + b
  const [first, second] = [left ?? [], right ?? []]
  if (isArray(first) && isArray(second)) return [...first, ...second]
  throw mismatch('++', 'two strings or two arrays', left, right)
}

export function order(user: string, left: Value, right: Value): number {
  const [a, b] = [stringOf(left ?? ''), stringOf(right ?? '')]
  if (a !== undefined && b !== undefined) return compare(a, b)
  const [x, y] = [left ?? 0, right ?? 0]
  if (typeof x === 'number' && typeof y === 'number') return x - y
  throw mismatch(user, 'two numbers or two strings', left, right)
}

export function mismatch(user: string, wanted: string, ...found: Value[]): LaasieError {
  return typeError(`\`${user}\` needs ${wanted}, but got ${found.map(described).join(' and ')}`)
}
