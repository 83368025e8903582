// A persistent map from keys to values, in code point order, that holds no null. It is an AVL tree,
// so a write copies one branch however many members there are.

import type { Value } from './value.js'

interface Node {
  readonly key: string
  readonly value: Value
  readonly left: Tree
  readonly right: Tree
  readonly height: number
  readonly size: number
}

type Tree = Node | undefined
export type Member = readonly [key: string, value: Value]

export class Collection {
  static readonly empty: Collection = new Collection(undefined)

  /** The plain object that stands for this collection, once someone has asked for it. */
  plain: object | undefined

  private constructor(private readonly root: Tree) {}

  /** Of two equal keys the last wins, and nulls are left out. */
  static from(members: readonly Member[]): Collection {
    const sorted = [...members].sort(([a], [b]) => compare(a, b))
    const kept = sorted.filter(([key, value], index) => value !== null && key !== sorted[index + 1]?.[0])
    const build = (start: number, end: number): Tree => {
      const middle = (start + end) >> 1
      const member = start < end ? kept[middle] : undefined
      return (
        member && node({ key: member[0], value: member[1] }, build(start, middle), build(middle + 1, end))
      )
    }
    return new Collection(build(0, kept.length))
  }

  get size(): number {
    return this.root?.size ?? 0
  }

  get(key: string): Value {
    let at = this.root
    while (at && at.key !== key) at = compare(key, at.key) < 0 ? at.left : at.right
    return at ? at.value : null
  }

  /** Setting a member to null removes it. Setting it to what it is gives this same collection. */
  set(key: string, value: Value): Collection {
    const root = put(this.root, key, value)
    return root === this.root ? this : new Collection(root)
  }

  members(): Member[] {
    const members: Member[] = []
    const visit = (tree: Tree): void => {
      for (; tree; tree = tree.right) {
        visit(tree.left)
        members.push([tree.key, tree.value])
      }
    }
    visit(this.root)
    return members
  }

  /** The keys whose values are not the very same in `other`. Shared branches are not entered. */
  *changedKeys(other: Collection): Generator<string> {
    const [ours, theirs] = [this.root ? [this.root] : [], other.root ? [other.root] : []]
    for (;;) {
      const [a, b] = [ours.at(-1), theirs.at(-1)]
      if (!a && !b) return
      if (a !== b && Math.max(a?.size ?? 0, b?.size ?? 0) > 1) {
        unfold((a?.size ?? 0) >= (b?.size ?? 0) ? ours : theirs)
        continue
      }
      const order = !a ? 1 : !b ? -1 : compare(a.key, b.key)
      const [left, right] = [order <= 0 ? ours.pop() : undefined, order >= 0 ? theirs.pop() : undefined]
      const differing = left?.value === right?.value ? undefined : (left ?? right)
      if (differing) yield differing.key
    }
  }
}

/** Orders by code point, where `<` orders by UTF-16 unit and so puts U+FFFF after an emoji. */
export function compare(a: string, b: string): number {
  for (let index = 0; index < a.length && index < b.length; index++) {
    if (a.charCodeAt(index) !== b.charCodeAt(index)) {
      return (a.codePointAt(index) ?? 0) - (b.codePointAt(index) ?? 0)
    }
  }
  return a.length - b.length
}

/** Replaces the branch on top of a stack by its parts, the first on top. */
function unfold(stack: Node[]): void {
  const top = stack.pop()
  if (top?.right) stack.push(top.right)
  if (top) stack.push(node(top, undefined, undefined))
  if (top?.left) stack.push(top.left)
}

type Label = Pick<Node, 'key' | 'value'>

const height = (tree: Tree): number => tree?.height ?? 0

function node({ key, value }: Label, left: Tree, right: Tree): Node {
  const size = 1 + (left?.size ?? 0) + (right?.size ?? 0)
  return { key, value, left, right, height: 1 + Math.max(height(left), height(right)), size }
}

function balanced(label: Label, left: Tree, right: Tree): Node {
  if (left && left.height > height(right) + 1) {
    const inner = left.right
    return inner && inner.height > height(left.left)
      ? node(inner, node(left, left.left, inner.left), node(label, inner.right, right))
      : node(left, left.left, node(label, inner, right))
  }
  if (right && right.height > height(left) + 1) {
    const inner = right.left
    return inner && inner.height > height(right.right)
      ? node(inner, node(label, left, inner.left), node(right, inner.right, right.right))
      : node(right, node(label, left, inner), right.right)
  }
  return node(label, left, right)
}

function put(tree: Tree, key: string, value: Value): Tree {
  if (!tree) return value === null ? undefined : node({ key, value }, undefined, undefined)
  const { left, right } = tree
  if (key !== tree.key) {
    const goesLeft = compare(key, tree.key) < 0
    const child = put(goesLeft ? left : right, key, value)
    if (child === (goesLeft ? left : right)) return tree
    return goesLeft ? balanced(tree, child, right) : balanced(tree, left, child)
  }
  if (value !== null) return value === tree.value ? tree : node({ key, value }, left, right)
  if (!left || !right) return left ?? right
  let next = right
  while (next.left) next = next.left
  return balanced(next, left, put(right, next.key, null))
}
