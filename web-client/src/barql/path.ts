// Places in a document.

import { typeError } from './error.js'
import { wellFormed } from './json.js'

/** A key, or null for `*`. */
export type Step = string | null

/** A key from an application, where a number stands for its digits. */
export function toKey(key: unknown): string {
  if (typeof key === 'string') return wellFormed(key)
  if (typeof key === 'number' && Number.isFinite(key)) return String(key)
  throw typeError(`a key must be a string or a number, not ${key === null ? 'null' : typeof key}`)
}

export function toKeys(path: unknown): string[] {
  return stepsOf(path).map(toKey)
}

export function stepsOf(path: unknown): unknown[] {
  if (!Array.isArray(path)) throw typeError(`a path is an array of keys, such as ['cards', id]`)
  return [...(path as unknown[])]
}
