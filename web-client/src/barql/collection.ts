// A persistent map from keys to values, in code point order, that holds no null.

import { build, changedKeys, compare, entries, lookup, put, type Sorted } from './sorted.js'
import type { Value } from './value.js'

export type Member = readonly [key: string, value: Value]

export class Collection {
  static readonly empty: Collection = new Collection(undefined)

  /** The plain object that stands for this collection, once someone has asked for it. */
  plain: object | undefined

  private constructor(private readonly root: Sorted<string, Value>) {}

  /** Of two equal keys the last wins, and nulls are left out. */
  static from(members: readonly Member[]): Collection {
    const sorted = [...members].sort(([a], [b]) => compare(a, b))
    return new Collection(
      build(sorted.filter(([key, value], index) => value !== null && key !== sorted[index + 1]?.[0])),
    )
  }

  get size(): number {
    return this.root?.size ?? 0
  }

  get(key: string): Value {
    return lookup(this.root, key) ?? null
  }

  /** Setting a member to null removes it. Setting it to what it is gives this same collection. */
  set(key: string, value: Value): Collection {
    const root = put(this.root, key, value)
    return root === this.root ? this : new Collection(root)
  }

  members(): Member[] {
    return entries(this.root)
  }

  /** The keys whose values are not the very same in `other`. It costs the changes, not the members. */
  changedKeys(other: Collection): Iterable<string> {
    return changedKeys(this.root, other.root)
  }
}
