// The positions that order a list's items.
//
// A position is an array of integers, compared element by element. Two replicas may pick the same
// one, so an item's id counts as a last element; a string sorts before any number. Past either end
// of what is taken an element just counts on, so inserting again and again at one place stays short.

import { compare } from './barql/sorted.js'

export type Position = readonly (number | string)[]

/** The room left beside a new position, for some eight halvings. */
const STEP = 256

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
