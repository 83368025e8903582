// Evaluation, under the strict rules of sequencing or the forgiving rules of replay.

import { Collection } from './collection.js'
import { LaasieError, typeError } from './error.js'
import { call, filter, search, takeRanked } from './functions.js'
import { binary, boolean, eachMember, key, number } from './operators.js'
import { type Expr, isComputed } from './program.js'
import { at, described, get, type Value } from './value.js'
import { write } from './write.js'

/** The values of `$user`, `$now` and `$t`, and the replica whose `++=` is to keep a text's ids. */
export type Variables = Readonly<Record<string, Value>> & { readonly replica?: string | null }

interface Scope {
  readonly replaying: boolean
  readonly given: Variables | undefined
  readonly doc: Value
  readonly key?: Value
}

/** The document after an update, which must leave it a collection. */
export function apply(update: Expr, document: Value, given?: Variables): Value {
  const result = evaluate(update, document, false, given)
  if (result instanceof Collection) return result
  throw typeError(`an update must leave the document a collection, but this one gives ${described(result)}`)
}

/** The same, or nothing if it fails. */
export function attempt(update: Expr, document: Value, given?: Variables): Value | undefined {
  try {
    return apply(update, document, given)
  } catch {
    return undefined
  }
}

/** Goes through the `;` and the `if`s that a program starts with. What each statement then finds is `$doc`. */
export function evaluate(expr: Expr, doc: Value, replaying: boolean, given?: Variables): Value {
  if (expr.kind === 'sequence')
    return expr.items.reduce((state, statement) => evaluate(statement, state, replaying, given), doc)
  const scope = { replaying, given, doc }
  if (expr.kind !== 'if') return run(expr, doc, scope)
  return evaluate(
    boolean('if', run(expr.condition, doc, scope)) ? expr.then : expr.otherwise,
    doc,
    replaying,
    given,
  )
}

function run(expr: Expr, input: Value, scope: Scope): Value {
  const value = (operand: Expr): Value => run(operand, input, scope)
  const test = (user: string, condition: Expr): boolean => boolean(user, value(condition))
  switch (expr.kind) {
    case 'constant':
      return expr.value
    case 'read':
      return at(input, expr.keys)
    case 'variable':
      return (
        (expr.name === 'doc' || expr.name === 'key' ? scope[expr.name] : scope.given?.[expr.name]) ?? null
      )
    case 'get':
      return get(value(expr.from), expr.key)
    case 'index': {
      const from = value(expr.from)
      const computed = value(expr.key)
      return computed === null ? null : get(from, key(computed))
    }
    case 'collection':
      return Collection.from(expr.fields.map(([key, field]) => [key, value(field)]))
    case 'array':
      return expr.items.map(value)
    case 'sequence':
      return expr.items.reduce((state, statement) => run(statement, state, scope), input)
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
    case 'search':
      return search(expr.name, value(expr.items[0]), value(expr.items[1]))
    case 'rank':
      return takeRanked(
        expr.name,
        value(expr.items[0]),
        value(expr.items[1]),
        onMembers(expr.items[2], scope),
      )
    case 'map':
      return eachMember('map', value(expr.members), onMembers(expr.body, scope))
    case 'filter': {
      const body = onMembers(expr.body, scope)
      return filter('filter', value(expr.members), (member, key) => boolean('filter', body(member, key)))
    }
    case 'if':
      return value(test('if', expr.condition) ? expr.then : expr.otherwise)
    case 'write':
      return write(
        input,
        expr.target,
        expr.combiner,
        value(expr.operand),
        scope.replaying,
        scope.given?.replica,
      )
    case 'writeAt': {
      const target = expr.target.map((step) => (isComputed(step) ? key(value(step)) : step))
      return write(input, target, expr.combiner, value(expr.operand), scope.replaying, scope.given?.replica)
    }
  }
}

function onMembers(body: Expr, scope: Scope): (member: Value, key: Value) => Value {
  return (member, key) => run(body, member, { ...scope, key })
}
