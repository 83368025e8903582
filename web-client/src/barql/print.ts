// A program as BarQL text, which parses back to the same program.

import { Collection } from './collection.js'
import { KEYWORDS } from './lex.js'
import {
  COMPARISON,
  constant,
  type Expr,
  type Field,
  isComputed,
  isId,
  NEGATION,
  NOT,
  OPERATORS,
  type Selector,
} from './program.js'
import { toLiteral } from './text/literal.js'
import { Text } from './text/mod.js'
import { isArray, type Value } from './value.js'

/** The levels beside the operators'. */
const [SEQUENCE, STATEMENT, SUBSCRIPT] = [-1, 0, NEGATION + 1]

const isIdentifier = (key: string): boolean => /^[_\p{XID_Start}]\p{XID_Continue}*$/u.test(key)

export function print(expr: Expr): string {
  switch (expr.kind) {
    case 'constant':
      return value(expr.value)
    case 'read':
      return path(expr.keys)
    case 'variable':
      return `$${expr.name}`
    case 'search':
    case 'rank':
      return `${expr.name}(${expr.items.map(statement).join(', ')})`
    case 'get':
    case 'index':
      return within(SUBSCRIPT, expr.from) + subscript(expr.key)
    case 'collection':
      return fields(expr.fields)
    case 'array':
      return `[${expr.items.map(statement).join(', ')}]`
    case 'sequence':
      return expr.items.map(print).join('; ')
    case 'negate':
      return `-${within(NEGATION, expr.operand)}`
    case 'not':
      return `not ${within(NOT, expr.operand)}`
    case 'require':
      return `require ${statement(expr.operand)}`
    case 'binary': {
      const own = OPERATORS[expr.operator]
      return `${within(own === COMPARISON ? own + 1 : own, expr.left)} ${expr.operator} ${within(own + 1, expr.right)}`
    }
    case 'call':
      return `${expr.name}(${print(expr.operand)})`
    case 'map':
    case 'filter':
      return `${expr.kind} ${statement(expr.members)} using ${statement(expr.body)}`
    case 'if': {
      const start = `if ${statement(expr.condition)} then`
      if (isId(expr.otherwise)) return `${start} ${statement(expr.then)}`
      const then = wouldTakeElse(expr.then) ? `(${print(expr.then)})` : statement(expr.then)
      return `${start} ${then} else ${statement(expr.otherwise)}`
    }
    case 'write':
    case 'writeAt':
      if (expr.combiner === 'delete') return `delete ${path(expr.target)}`
      return `${path(expr.target)} ${expr.combiner} ${statement(expr.operand)}`
  }
}

function value(shown: Value): string {
  if (shown instanceof Text) return `text(${value(toLiteral(shown))})`
  if (shown instanceof Collection)
    return fields(shown.members().map(([key, member]) => [key, constant(member)]))
  return isArray(shown) ? `[${shown.map(value).join(', ')}]` : JSON.stringify(shown)
}

function fields(all: readonly Field[]): string {
  const each = all.map(
    ([key, field]) => `${isIdentifier(key) ? key : JSON.stringify(key)} := ${statement(field)}`,
  )
  return `{${each.join(', ')}}`
}

function path(steps: readonly Selector[]): string {
  const [first, ...rest] = steps
  const isBare = typeof first === 'string' && isIdentifier(first) && !KEYWORDS.has(first)
  return isBare ? first + rest.map(subscript).join('') : `id${steps.map(subscript).join('')}`
}

function subscript(step: Selector): string {
  if (isComputed(step)) return `[${statement(step)}]`
  if (step === null) return '.*'
  return isIdentifier(step) || /^\d+$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`
}

/** An expression in a place that takes nothing looser than the level. */
function within(loosest: number, expr: Expr): string {
  return level(expr) < loosest ? `(${print(expr)})` : print(expr)
}

function statement(expr: Expr): string {
  return within(STATEMENT, expr)
}

function level(expr: Expr): number {
  if (expr.kind === 'sequence') return SEQUENCE
  if (['write', 'writeAt', 'if', 'require', 'map', 'filter'].includes(expr.kind)) return STATEMENT
  if (expr.kind === 'binary') return OPERATORS[expr.operator]
  if (expr.kind === 'not') return NOT
  // Any number, since a dot after it would read as a fraction.
  const isNumber = expr.kind === 'constant' && typeof expr.value === 'number'
  return isNumber || expr.kind === 'negate' ? NEGATION : SUBSCRIPT
}

/** Whether an `else` written after `expr` would attach to an `if` inside it. */
function wouldTakeElse(expr: Expr): boolean {
  if (expr.kind === 'if') return isId(expr.otherwise) || wouldTakeElse(expr.otherwise)
  if (expr.kind === 'write' || expr.kind === 'writeAt' || expr.kind === 'require')
    return wouldTakeElse(expr.operand)
  return (expr.kind === 'map' || expr.kind === 'filter') && wouldTakeElse(expr.body)
}
