// `$user`, `$now` and `$t`, as values that an application can put in what it writes.

import { typeError } from './error.js'
import { fromPlain, isPlainObject, wellFormed } from './json.js'
import { limits, overLimit } from './limits.js'
import { toKey } from './path.js'
import { array, collection, constant, type Expr, type Selector } from './program.js'

const variables = new Map<unknown, Expr>()

function serverValue(name: string): unknown {
  const misuse = (): never => {
    throw typeError(`only the server knows $${name}; write it as it is, or compute with it in BarQL`)
  }
  const standIn = Object.freeze({ [Symbol.toStringTag]: 'server value', [Symbol.toPrimitive]: misuse })
  variables.set(standIn, { kind: 'variable', name })
  return standIn
}

/** In a write, stands for its author's id. It can be a key too. It has no value until it is written. */
export const serverUser = serverValue('user') as string
/** In a write, stands for the time of its entry by the server's clock, in milliseconds. */
export const serverTime = serverValue('now') as number
/** In a write, stands for the timestamp of its entry. */
export const serverTimestamp = serverValue('t') as number

/** Plain data, which may have server values in it. */
export function toOperand(plain: unknown, depth = 0): Expr {
  if (!holdsServerValue(plain, depth)) return constant(fromPlain(plain, depth))
  const inner = (member: unknown): Expr => toOperand(member, depth + 1)
  if (Array.isArray(plain)) return array(Array.from(plain, inner))
  return (
    variables.get(plain) ??
    collection(Object.entries(plain as object).map(([key, it]) => [wellFormed(key), inner(it)]))
  )
}

export function toSelector(key: unknown): Selector {
  return variables.get(key) ?? toKey(key)
}

function holdsServerValue(plain: unknown, depth: number): boolean {
  if (typeof plain !== 'object' || !plain) return false
  if (variables.has(plain)) return true
  if (depth >= limits.value_depth) throw overLimit('value_depth')
  return (
    (Array.isArray(plain) || isPlainObject(plain)) &&
    Object.values(plain).some((it) => holdsServerValue(it, depth + 1))
  )
}
