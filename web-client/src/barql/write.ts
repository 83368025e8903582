// Carrying a point update down its path. Only the collections on the path are copied.

import { Collection } from './collection.js'
import { typeError } from './error.js'
import { binary, eachMember } from './operators.js'
import type { Step } from './path.js'
import { type Combiner, COMBINERS } from './program.js'
import { append, edit } from './text/edit.js'
import { Text } from './text/mod.js'
import { described, isArray, stringOf, type Value } from './value.js'

/** `root`, with `operand` combined into whatever lies at `target`. With an `appender`, `++=` edits a text. */
export function write(
  root: Value,
  target: readonly Step[],
  combiner: Combiner,
  operand: Value,
  replaying: boolean,
  appender?: string | null,
): Value {
  const descend = (value: Value, depth: number): Value => {
    const step = target[depth]
    if (step === undefined) {
      if (combiner === '~=') return edit(value, operand, replaying)
      const added = appender && combiner === '++=' ? stringOf(operand) : undefined
      if (
        appender &&
        added !== undefined &&
        (value instanceof Text || (typeof value === 'string' && value && added))
      )
        return append(value, added, appender)
      const operator = COMBINERS[combiner]
      return operator ? binary(operator, value, operand) : operand
    }
    if (combiner === 'delete' && !(value instanceof Collection)) {
      return isArray(value) && !replaying ? notWritable(value) : value
    }
    if (step === null) return eachMember('*', value, (member) => descend(member, depth + 1))
    const members =
      value instanceof Collection
        ? value
        : value === null || replaying
          ? Collection.empty
          : notWritable(value)
    return members.set(step, descend(members.get(step), depth + 1))
  }
  return descend(root, 0)
}

function notWritable(value: Value): never {
  const advice = 'an array cannot be changed by index; replace it whole, or use a collection'
  throw typeError(isArray(value) ? advice : `cannot write a key into ${described(value)}`)
}
