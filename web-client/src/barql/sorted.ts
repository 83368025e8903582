// A persistent sorted map. It is an AVL tree, so a write copies one branch however large the map is.

export interface Node<K, V> {
  readonly key: K
  readonly value: V
  readonly left: Sorted<K, V>
  readonly right: Sorted<K, V>
  readonly height: number
  readonly size: number
}

/** Empty is `undefined`. The keys of one map are all strings or all numbers. */
export type Sorted<K, V> = Node<K, V> | undefined
type Key = string | number

/** Orders strings by code point, where `<` orders by UTF-16 unit and so puts U+FFFF after an emoji. */
export function compare<K extends Key>(a: K, b: K): number {
  if (typeof a === 'number' || typeof b === 'number') return Number(a) - Number(b)
  for (let index = 0; index < a.length && index < b.length; index++) {
    if (a.charCodeAt(index) !== b.charCodeAt(index))
      return (a.codePointAt(index) ?? 0) - (b.codePointAt(index) ?? 0)
  }
  return a.length - b.length
}

export function lookup<K extends Key, V>(map: Sorted<K, V>, key: K): V | undefined {
  while (map && map.key !== key) map = compare(key, map.key) < 0 ? map.left : map.right
  return map?.value
}

/** The entries with the greatest key up to `key`, and the least one after it. */
export function around<V>(map: Sorted<number, V>, key: number): [Sorted<number, V>, Sorted<number, V>] {
  let before, after
  while (map) map = map.key <= key ? (before = map).right : (after = map).left
  return [before, after]
}

/** Setting a key to null removes it. Setting it to what it is gives the same map. */
export function put<K extends Key, V>(map: Sorted<K, V>, key: K, value: V | null): Sorted<K, V> {
  if (!map) return value === null ? undefined : node({ key, value }, undefined, undefined)
  const { left, right } = map
  if (key !== map.key) {
    const goesLeft = compare(key, map.key) < 0
    const child = put(goesLeft ? left : right, key, value)
    if (child === (goesLeft ? left : right)) return map
    return goesLeft ? balanced(map, child, right) : balanced(map, left, child)
  }
  if (value !== null) return value === map.value ? map : node({ key, value }, left, right)
  if (!left || !right) return left ?? right
  let next = right
  while (next.left) next = next.left
  return balanced(next, left, put(right, next.key, null))
}

/** From entries that are in order already. */
export function build<K, V>(
  entries: readonly (readonly [K, V, ...unknown[]])[],
  start = 0,
  end = entries.length,
): Sorted<K, V> {
  const middle = (start + end) >> 1
  const entry = start < end ? entries[middle] : undefined
  return (
    entry &&
    node({ key: entry[0], value: entry[1] }, build(entries, start, middle), build(entries, middle + 1, end))
  )
}

export function entries<K, V>(map: Sorted<K, V>, found: [K, V][] = []): [K, V][] {
  for (; map; map = map.right) entries(map.left, found).push([map.key, map.value])
  return found
}

/** The keys whose values are not the very same in both. Shared branches are not entered. */
export function* changedKeys<K extends Key, V>(first: Sorted<K, V>, second: Sorted<K, V>): Generator<K> {
  const [ours, theirs] = [first ? [first] : [], second ? [second] : []]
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

/** Replaces the branch on top of a stack by its parts, the first on top. */
function unfold<K, V>(stack: Node<K, V>[]): void {
  const top = stack.pop()
  if (top?.right) stack.push(top.right)
  if (top) stack.push(node(top, undefined, undefined))
  if (top?.left) stack.push(top.left)
}

type Label<K, V> = Pick<Node<K, V>, 'key' | 'value'>

const height = (map: Sorted<unknown, unknown>): number => map?.height ?? 0

function node<K, V>({ key, value }: Label<K, V>, left: Sorted<K, V>, right: Sorted<K, V>): Node<K, V> {
  const size = 1 + (left?.size ?? 0) + (right?.size ?? 0)
  return { key, value, left, right, height: 1 + Math.max(height(left), height(right)), size }
}

function balanced<K, V>(label: Label<K, V>, left: Sorted<K, V>, right: Sorted<K, V>): Node<K, V> {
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
