// What the JavaScript of a section says about names and fields.

import type { AnyNode, BlockStatement, Expression, Pattern } from 'acorn'
import { ancestor, full } from 'acorn-walk'

/** The variable of `entry.a.b`, if the expression is such a path. */
export function rootOf(node: AnyNode): string | undefined {
  if (node.type === 'ChainExpression') return rootOf(node.expression)
  if (node.type === 'MemberExpression') return rootOf(node.object)
  return node.type === 'Identifier' ? node.name : undefined
}

/** The name that a `when` gives its entry, which is that of the first variable whose field it reads. */
export function parameterOf(conditions: readonly Expression[]): string | undefined {
  const roots: (string | undefined)[] = []
  for (const condition of conditions) {
    full(condition, (node) => node.type === 'MemberExpression' && roots.push(rootOf(node)))
  }
  return [...roots, ...conditions.map(rootOf)].find((root) => root !== undefined && !(root in globalThis))
}

/** The fields of a variable that a block reads before it has set them. */
export function fieldsNeeded(block: BlockStatement, variable: string): string[] {
  const needed = new Set<string>()
  const setAt = new Map<string, number>()
  ancestor(block, {
    MemberExpression(node, _, ancestors) {
      const { object, property, computed } = node
      const hidesIt = (outer: AnyNode): boolean =>
        'params' in outer && outer.params.flatMap(namesOf).includes(variable)
      if (object.type !== 'Identifier' || object.name !== variable || ancestors.some(hidesIt)) return
      const field = property.type === 'Literal' ? String(property.value) : !computed && rootOf(property)
      const parent = ancestors.at(-2) as AnyNode
      if (!field || allowsForItsAbsence(parent, node)) return
      if (
        parent.type === 'AssignmentExpression' &&
        parent.left === node &&
        ['=', '??=', '||='].includes(parent.operator)
      ) {
        setAt.set(field, setAt.get(field) ?? parent.end)
      } else if (node.start < (setAt.get(field) ?? Infinity)) {
        needed.add(field)
      }
    },
  })
  return [...needed]
}

function allowsForItsAbsence(parent: AnyNode, field: AnyNode): boolean {
  if (parent.type === 'UnaryExpression') return ['delete', 'typeof'].includes(parent.operator)
  if (parent.type === 'MemberExpression') return parent.optional && parent.object === field
  return parent.type === 'LogicalExpression' && parent.operator === '??' && parent.left === field
}

export function namesOf(pattern: Pattern | null): string[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern.name]
    case 'ArrayPattern':
      return pattern.elements.flatMap(namesOf)
    case 'ObjectPattern':
      return pattern.properties.flatMap((it) => namesOf(it.type === 'Property' ? it.value : it))
    case 'RestElement':
      return namesOf(pattern.argument)
    case 'AssignmentPattern':
      return namesOf(pattern.left)
    default:
      return []
  }
}
