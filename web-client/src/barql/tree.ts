// The JSON tree: a program as it travels. An array is a form, named by its first element; any other
// JSON is a constant. docs/barql.md lists the forms.

import { Collection } from './collection.js'
import { LaasieError } from './error.js'
import { fromPlain, isFlat, toJson } from './json.js'
import { toKey, toKeys } from './path.js'
import * as make from './program.js'
import type { Expr, Field, Selector } from './program.js'
import { toLiteral } from './text/literal.js'
import { Text } from './text/mod.js'
import { type Packed, unpack } from './text/packed.js'
import { isArray, type Value } from './value.js'

const quote = JSON.stringify

/** Joining gives a flat string, where `+` would keep all the parts. */
const form = (name: string, operands: readonly string[]): string =>
  [`["${name}"`, operands.length > 0 ? ',' : '', operands.join(), ']'].join('')

/** JSON has no room for a text's ids, so what holds one is spelled out as forms. */
export function valueToTree(value: Value): string {
  if (!holdsText(value)) return isArray(value) ? form('quote', [toJson(value)]) : toJson(value)
  if (value instanceof Collection)
    return form(
      '{}',
      value.members().flatMap(([key, member]) => [quote(key), valueToTree(member)]),
    )
  return isArray(value)
    ? form('[]', value.map(valueToTree))
    : form('text', [toJson(toLiteral(value as Text))])
}

function holdsText(value: Value): boolean {
  if (value instanceof Collection) return value.members().some(([, member]) => holdsText(member))
  return isArray(value) ? value.some(holdsText) : value instanceof Text
}

export function toTree(expr: Expr): string {
  switch (expr.kind) {
    case 'constant':
      return valueToTree(expr.value)
    case 'read':
      return quote(['.', ...expr.keys])
    case 'get':
      return form('get', [toTree(expr.from), quote(expr.key)])
    case 'variable':
      return quote(['$', expr.name])
    case 'index':
      return form('get', [toTree(expr.from), toTree(expr.key)])
    case 'search':
    case 'rank':
      return form(expr.name, expr.items.map(toTree))
    case 'collection':
      return form(
        '{}',
        expr.fields.flatMap(([key, field]) => [quote(key), toTree(field)]),
      )
    case 'array':
    case 'sequence':
      return form(expr.kind === 'array' ? '[]' : ';', expr.items.map(toTree))
    case 'negate':
      return form('-', [toTree(expr.operand)])
    case 'not':
    case 'require':
      return form(expr.kind, [toTree(expr.operand)])
    case 'binary':
      return form(expr.operator, [toTree(expr.left), toTree(expr.right)])
    case 'call':
      return form(expr.name, [toTree(expr.operand)])
    case 'map':
    case 'filter':
      return form(expr.kind, [toTree(expr.members), toTree(expr.body)])
    case 'if':
      return form(
        'if',
        [expr.condition, expr.then, ...(make.isId(expr.otherwise) ? [] : [expr.otherwise])].map(toTree),
      )
    case 'write':
    case 'writeAt': {
      const { combiner, operand } = expr
      // Every keystroke is like this.
      if (
        expr.kind === 'write' &&
        operand.kind === 'constant' &&
        isArray(operand.value) &&
        isFlat(operand.value)
      )
        return form(combiner, [quote([expr.target, ['quote', operand.value]]).slice(1, -1)])
      const target = `[${expr.target.map(stepToTree).join()}]`
      return form(combiner, combiner === 'delete' ? [target] : [target, toTree(operand)])
    }
  }
}

/** In a target only a form is a computed key, since null is `*` there. */
function stepToTree(step: Selector): string {
  if (!make.isComputed(step)) return quote(step)
  const tree = toTree(step)
  return tree.startsWith('[') ? tree : form('quote', [tree])
}

/** For trees from the server, which has checked their shape. */
export function fromTree(tree: unknown): Expr {
  if (!Array.isArray(tree)) return make.constant(fromPlain(tree))
  const name = String(tree[0])
  const operands: unknown[] = tree.slice(1)
  const operand = (index: number): Expr => fromTree(operands[index])
  if (make.isCombiner(name)) {
    return make.write(
      (operands[0] as unknown[]).map((step) =>
        step === null ? null : Array.isArray(step) ? make.selector(fromTree(step)) : toKey(step),
      ),
      name,
      operand(1),
    )
  }
  if (name === '-' && operands.length === 1) return make.negate(operand(0))
  if (make.isOperator(name)) return { kind: 'binary', operator: name, left: operand(0), right: operand(1) }
  if (make.isOneOf(make.FUNCTIONS, name)) return make.call(name, operand(0))
  if (make.isOneOf(make.SEARCHES, name)) return { kind: 'search', name, items: [operand(0), operand(1)] }
  if (make.isOneOf(make.ENDS, name))
    return { kind: 'rank', name, items: [operand(0), operand(1), operand(2)] }
  switch (name) {
    case 'quote':
      return make.constant(fromPlain(operands[0]))
    case 'packed':
      return make.constant(unpack(operands[0] as Packed))
    case '.':
      return { kind: 'read', keys: toKeys(operands) }
    case 'get':
      return make.follow(operand(0), [make.selector(operand(1))])
    case '$':
      return { kind: 'variable', name: toKey(operands[0]) }
    case '{}':
      return make.collection(
        operands.flatMap((key, index): Field[] => (index % 2 ? [] : [[toKey(key), operand(index + 1)]])),
      )
    case '[]':
      return make.array(operands.map(fromTree))
    case ';':
      return make.sequence(operands.map(fromTree))
    case 'not':
    case 'require':
      return { kind: name, operand: operand(0) }
    case 'map':
    case 'filter':
      return { kind: name, members: operand(0), body: operand(1) }
    case 'if':
      return {
        kind: 'if',
        condition: operand(0),
        then: operand(1),
        otherwise: operands.length > 2 ? operand(2) : make.ID,
      }
    default:
      throw new LaasieError('syntax', `not a BarQL tree: there is no form ${quote(name)}`)
  }
}
