// What the functions do to values.

import { Collection } from './collection.js'
import { typeError } from './error.js'
import { toJson } from './json.js'
import { boolean, eachMember, finite, merge, mismatch, number, order, string } from './operators.js'
import type { End, FunctionName, Search } from './program.js'
import { fromLiteral } from './text/literal.js'
import { countCharacters } from './text/piece.js'
import { equal, isArray, stringOf, typeName, type Value } from './value.js'

type Key = string | number

export function call(name: FunctionName, argument: Value): Value {
  const values = (): Value[] => members(name, argument).map(([, member]) => member)
  const fold = <T extends Value>(start: T, step: (soFar: T, member: Value) => T): T =>
    values().reduce(step, start)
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
    case 'keys':
      return members(name, argument).map(([key]) => key)
    case 'values':
      return values()
    case 'lower':
      return string(name, argument).toLowerCase()
    case 'upper':
      return string(name, argument).toUpperCase()
    case 'floor':
      return finite(Math.floor(number(name, argument)))
    case 'string':
      return stringOf(argument ?? '') ?? toJson(argument)
  }
}

/** Null is in nothing, and holds nothing. */
export function search(name: Search, within: Value, sought: Value): boolean {
  if (within === null) return false
  if (name === 'contains' && isArray(within)) return sought !== null && within.some((it) => equal(it, sought))
  const whole = string(name, within)
  return sought !== null && whole[name === 'contains' ? 'includes' : name](string(name, sought))
}

/** `first` or `last`. The members keep their keys, and an array's their order. */
export function takeRanked(
  end: End,
  all: Value,
  count: Value,
  by: (member: Value, key: Key) => Value,
): Value {
  const most = number(end, count)
  const candidates = members(end, all)
  if (most < 0 || !Number.isInteger(most))
    throw typeError(`\`${end}\` needs a whole number of members, 0 or more`)
  let sample: Value = null
  const ranked = candidates.map(([key, member]) => {
    const rank = by(member, key)
    // This fails unless all are numbers, or all strings.
    order(end, rank, (sample ??= rank))
    return { key, rank }
  })
  ranked.sort((a, b) => order(end, a.rank, b.rank))
  const taken = new Set((end === 'first' ? ranked : ranked.reverse()).slice(0, most).map(({ key }) => key))
  return filter(end, all, (_, key) => taken.has(key))
}

export function filter(user: string, all: Value, test: (member: Value, key: Key) => boolean): Value {
  const kept = eachMember(user, all, (member, key) => (test(member, key) ? member : null))
  return isArray(kept) ? kept.filter((element) => element !== null) : kept
}

/** In key order, or with their indexes, less nulls. */
function members(user: string, value: Value): (readonly [Key, Value])[] {
  if (value instanceof Collection) return value.members()
  if (value !== null && !isArray(value)) throw mismatch(user, 'a collection or an array', value)
  return [...(value ?? []).entries()].filter(([, element]) => element !== null)
}

function count(value: Value): number {
  if (value instanceof Collection) return value.size
  const string = stringOf(value)
  if (string !== undefined) return countCharacters(string)
  if (value !== null && !isArray(value)) throw mismatch('count', 'a collection, an array or a string', value)
  return value?.length ?? 0
}
