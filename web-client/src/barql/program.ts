// The syntax tree. The constructors here give each program the same canonical tree as in Rust.

import { Collection, type Member } from './collection.js'
import type { Step } from './path.js'
import { fromLiteral } from './text/literal.js'
import type { Value } from './value.js'

export type Expr =
  | { readonly kind: 'constant'; readonly value: Value }
  | { readonly kind: 'read'; readonly keys: readonly string[] }
  | { readonly kind: 'get'; readonly from: Expr; readonly key: string }
  | { readonly kind: 'collection'; readonly fields: readonly Field[] }
  | { readonly kind: 'array' | 'sequence'; readonly items: readonly Expr[] }
  | { readonly kind: 'negate' | 'not' | 'require'; readonly operand: Expr }
  | { readonly kind: 'binary'; readonly operator: Operator; readonly left: Expr; readonly right: Expr }
  | { readonly kind: 'call'; readonly name: FunctionName; readonly operand: Expr }
  | { readonly kind: 'map' | 'filter'; readonly members: Expr; readonly body: Expr }
  | { readonly kind: 'if'; readonly condition: Expr; readonly then: Expr; readonly otherwise: Expr }
  | {
      readonly kind: 'write'
      readonly target: readonly Step[]
      readonly combiner: Combiner
      readonly operand: Expr
    }

export type Field = readonly [key: string, value: Expr]

/** Each operator's level: the higher, the tighter it binds. */
export const OPERATORS = {
  '<<': 1, or: 2, and: 3,
  '==': 5, '!=': 5, '<': 5, '<=': 5, '>': 5, '>=': 5,
  '+': 6, '-': 6, '++': 6, '*': 7, '/': 7, '%': 7,
} as const // prettier-ignore
export const [NOT, COMPARISON, NEGATION] = [4, 5, 8]

/** Each combiner with the operator by which the old value takes part in the new. */
export const COMBINERS = {
  ':=': null,
  '+=': '+',
  '-=': '-',
  '*=': '*',
  '<<=': '<<',
  '++=': '++',
  '~=': null,
  delete: null,
} as const

export const FUNCTIONS = [
  'sum',
  'product',
  'min',
  'max',
  'all',
  'any',
  'flatten',
  'count',
  'type',
  'text',
] as const

export type Operator = keyof typeof OPERATORS
export type Combiner = keyof typeof COMBINERS
export type FunctionName = (typeof FUNCTIONS)[number]

export const isOperator = (name: string): name is Operator => Object.hasOwn(OPERATORS, name)
export const isCombiner = (name: string): name is Combiner => Object.hasOwn(COMBINERS, name)
export const isFunction = (name: string): name is FunctionName => FUNCTIONS.some((known) => known === name)

export const ID: Expr = { kind: 'read', keys: [] }
export const NULL: Expr = constant(null)

export function isId(expr: Expr): boolean {
  return expr.kind === 'read' && expr.keys.length === 0
}

export function constant(value: Value): Expr {
  return { kind: 'constant', value }
}

export function subscript(from: Expr, key: string): Expr {
  return from.kind === 'read' ? { kind: 'read', keys: [...from.keys, key] } : { kind: 'get', from, key }
}

/** `from` followed by `steps`, where `m.*.rest` is `map m using id.rest`. */
export function follow(from: Expr, steps: readonly Step[]): Expr {
  for (const [index, step] of steps.entries()) {
    if (step === null) return { kind: 'map', members: from, body: follow(ID, steps.slice(index + 1)) }
    from = subscript(from, step)
  }
  return from
}

export function collection(fields: readonly Field[]): Expr {
  const members = fields.flatMap(([key, field]): Member[] =>
    field.kind === 'constant' ? [[key, field.value]] : [],
  )
  return members.length === fields.length
    ? constant(Collection.from(members))
    : { kind: 'collection', fields }
}

export function array(items: readonly Expr[]): Expr {
  const values = items.flatMap((item): Value[] => (item.kind === 'constant' ? [item.value] : []))
  return values.length === items.length ? constant(values) : { kind: 'array', items }
}

export function call(name: FunctionName, operand: Expr): Expr {
  try {
    if (name === 'text' && operand.kind === 'constant') return constant(fromLiteral(operand.value))
  } catch {
    // It fails again when it is run, and is reported then.
  }
  return { kind: 'call', name, operand }
}

export function negate(operand: Expr): Expr {
  const isNumber = operand.kind === 'constant' && typeof operand.value === 'number'
  return isNumber ? constant(0 - Number(operand.value)) : { kind: 'negate', operand }
}

export function write(target: readonly Step[], combiner: Combiner, operand: Expr = NULL): Expr {
  return { kind: 'write', target, combiner, operand }
}

export function sequence(statements: readonly Expr[]): Expr {
  const items = statements.flatMap((each) => (each.kind === 'sequence' ? each.items : [each]))
  return items.length > 1 ? { kind: 'sequence', items } : (items[0] ?? ID)
}

export function statementsOf(update: Expr): readonly Expr[] {
  return update.kind === 'sequence' ? update.items : isId(update) ? [] : [update]
}
