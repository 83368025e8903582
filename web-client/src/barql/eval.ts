// Evaluation, under the strict rules of sequencing or the forgiving rules of replay.

import { Collection } from './collection.js'
import { LaasieError, typeError } from './error.js'
import { binary, boolean, call, eachMember, number } from './operators.js'
import type { Expr } from './program.js'
import { at, described, get, isArray, type Value } from './value.js'
import { write } from './write.js'

/** The document after an update, which must leave it a collection. */
export function apply(update: Expr, document: Value): Value {
  const result = evaluate(update, document, false)
  if (result instanceof Collection) return result
  throw typeError(`an update must leave the document a collection, but this one gives ${described(result)}`)
}

/** The same, or nothing if it fails. */
export function attempt(update: Expr, document: Value): Value | undefined {
  try {
    return apply(update, document)
  } catch {
    return undefined
  }
}

export function evaluate(expr: Expr, input: Value, replaying: boolean): Value {
  const value = (operand: Expr): Value => evaluate(operand, input, replaying)
  const test = (user: string, condition: Expr): boolean => boolean(user, value(condition))
  switch (expr.kind) {
    case 'constant':
      return expr.value
    case 'read':
      return at(input, expr.keys)
    case 'get':
      return get(value(expr.from), expr.key)
    case 'collection':
      return Collection.from(expr.fields.map(([key, field]) => [key, value(field)]))
    case 'array':
      return expr.items.map(value)
    case 'sequence':
      return expr.items.reduce((state, statement) => evaluate(statement, state, replaying), input)
    case 'negate':
      return 0 - number('-', value(expr.operand))
    case 'not':
      return !test('not', expr.operand)
    case 'require':
      if (test('require', expr.operand)) return input
      throw new LaasieError('precondition', 'a `require` does not hold')
    case 'binary':
      if (expr.operator === 'and') return test('and', expr.left) && test('and', expr.right)
      if (expr.operator === 'or') return test('or', expr.left) || test('or', expr.right)
      return binary(expr.operator, value(expr.left), value(expr.right))
    case 'call':
      return call(expr.name, value(expr.operand))
    case 'map':
      return eachMember('map', value(expr.members), (member) => evaluate(expr.body, member, replaying))
    case 'filter': {
      const keep = (member: Value): Value =>
        boolean('filter', evaluate(expr.body, member, replaying)) ? member : null
      const kept = eachMember('filter', value(expr.members), keep)
      return isArray(kept) ? kept.filter((element) => element !== null) : kept
    }
    case 'if':
      return value(test('if', expr.condition) ? expr.then : expr.otherwise)
    case 'write':
      return write(input, expr.target, expr.combiner, value(expr.operand), replaying)
  }
}
