// What the operators and functions do to values. Null stands for the empty value of the type wanted.

import { Collection } from './collection.js'
import { LaasieError, typeError } from './error.js'
import type { FunctionName, Operator } from './program.js'
import { compare } from './sorted.js'
import { fromLiteral } from './text/literal.js'
import { countCharacters } from './text/piece.js'
import { described, equal, isArray, stringOf, typeName, type Value } from './value.js'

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

export function call(name: FunctionName, argument: Value): Value {
  const fold = <T extends Value>(start: T, step: (soFar: T, member: Value) => T): T =>
    members(name, argument).reduce(step, start)
  const extreme = (pick: (a: number, b: number) => number): Value =>
    fold<number | null>(null, (soFar, member) => pick(number(name, member), soFar ?? number(name, member)))
  switch (name) {
    case 'sum':
      return fold<number>(0, (sum, member) => finite(sum + number(name, member)))
    case 'product':
      return fold<number>(1, (product, member) => finite(product * number(name, member)))
    case 'min':
      return extreme(Math.min)
    case 'max':
      return extreme(Math.max)
    case 'all':
      return fold<boolean>(true, (all, member) => boolean(name, member) && all)
    case 'any':
      return fold<boolean>(false, (any, member) => boolean(name, member) || any)
    case 'flatten':
      return fold(Collection.empty, (merged, member) => merge(name, merged, member))
    case 'count':
      return count(argument)
    case 'text':
      return fromLiteral(argument)
    case 'type':
      return typeName(argument)
  }
}

/** Replaces each member by `change` of it. An array's nulls stay where they are. */
export function eachMember(user: string, value: Value, change: (member: Value) => Value): Value {
  if (value instanceof Collection) {
    return value.members().reduce((changed, [key, member]) => changed.set(key, change(member)), value)
  }
  if (isArray(value)) return value.map((element) => (element === null ? null : change(element)))
  if (value === null) return null
  throw mismatch(user, 'a collection or an array', value)
}

export function boolean(user: string, value: Value): boolean {
  if (value !== null && typeof value !== 'boolean') throw mismatch(user, 'a boolean', value)
  return value ?? false
}

export function number(user: string, value: Value): number {
  if (value !== null && typeof value !== 'number') throw mismatch(user, 'a number', value)
  return value ?? 0
}

function members(user: string, value: Value): readonly Value[] {
  if (value instanceof Collection) return value.members().map(([, member]) => member)
  if (value !== null && !isArray(value)) throw mismatch(user, 'a collection or an array', value)
  return value?.filter((element) => element !== null) ?? []
}

function count(value: Value): number {
  if (value instanceof Collection) return value.size
  const string = stringOf(value)
  if (string !== undefined) return countCharacters(string)
  if (value !== null && !isArray(value)) throw mismatch('count', 'a collection, an array or a string', value)
  return value?.length ?? 0
}

function finite(number: number): number {
  if (!Number.isFinite(number)) throw new LaasieError('arithmetic', 'the number overflows')
  return number + 0 // -0 + 0 is 0
}

function merge(user: string, left: Value, right: Value): Collection {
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

function order(user: string, left: Value, right: Value): number {
  const [a, b] = [stringOf(left ?? ''), stringOf(right ?? '')]
  if (a !== undefined && b !== undefined) return compare(a, b)
  const [x, y] = [left ?? 0, right ?? 0]
  if (typeof x === 'number' && typeof y === 'number') return x - y
  throw mismatch(user, 'two numbers or two strings', left, right)
}

function mismatch(user: string, wanted: string, ...found: Value[]): LaasieError {
  return typeError(`\`${user}\` needs ${wanted}, but got ${found.map(described).join(' and ')}`)
}
