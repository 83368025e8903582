// The positions that order a list's items.
//
// A position is an array of integers, compared element by element. Two replicas may pick the same
// one, so an item's id counts as a last element; a string sorts before any number. Past either end
// of what is taken an element just counts on, so inserting again and again at one place stays short.
//
// Pushes that follow each other differ only in their last element, and share a random one before it. So
// two replicas' runs that start at one place do not interleave.

import { compare } from './barql/sorted.js'
import { isArray, type Value } from './barql/value.js'

export type Position = readonly (number | string)[]

/** The room left beside a new position, for some eight halvings. */
export const STEP = 256

export function asPosition(value: Value): Position | undefined {
  const isPart = (part: Value): part is number | string =>
    typeof part === 'string' || typeof part === 'number'
  return isArray(value) && typeof value.at(-1) === 'number' && value.every(isPart) ? value : undefined
}

/** The random element of one replica's runs. */
export function newRun(): number {
  return Math.floor(Math.random() * 100_000)
}

/** A position after the last, which is given with its id at the end, or is empty if there is none. */
export function pushedAfter(last: Position, run: number): Position {
  const [first = 0, second, count] = last
  const isOwn = last.length === 4 && second === run && typeof count === 'number'
  return isOwn ? [first, run, count + 1] : [...between(last, []), run, 0]
}

export function comparePositions(a: Position, b: Position): number {
  const index = firstDifference(a, b)
  const [x, y] = [a[index], b[index]]
  if (x === undefined || y === undefined) return a.length - b.length
  return typeof x === typeof y ? compare(x, y) : typeof x === 'string' ? -1 : 1
}

/** A position between two neighbours, each given with its id at the end, or empty if there is none. */
export function between(before: Position, after: Position): Position {
  const index = firstDifference(before, after)
  const [shared, x, y] = [before.slice(0, index), before[index], after[index]]
  if (typeof x !== 'number' && typeof y === 'number') return [...shared, y - STEP]
  if (typeof x === 'number' && typeof y === 'number' && y - x >= 2)
    return [...shared, Math.floor((x + y) / 2)]
  if (x === undefined || (y === undefined && typeof x === 'number')) return [...shared, (x ?? -STEP) + STEP]
  const next = before[index + 1]
  return [...shared, x, typeof next === 'number' ? next + STEP : 0]
}

function firstDifference(a: Position, b: Position): number {
  let index = 0
  while (index < a.length && a[index] === b[index]) index++
  return index
}
