// A list is a collection of `{position, value}` under random ids. A move writes only the position
// and an edit only the value, so the two can happen at once and both hold.

import { Collection } from './barql/collection.js'
import { LaasieError } from './barql/error.js'
import { toPlain } from './barql/json.js'
import { toKey } from './barql/path.js'
import { constant, type Expr, NULL, sequence, write } from './barql/program.js'
import { toOperand } from './barql/server-value.js'
import { at, get, type Value } from './barql/value.js'
import { randomId } from './ids.js'
import { placing } from './pending/placement.js'
import { asPosition, between, comparePositions, newRun, type Position, pushedAfter } from './position.js'
import type { Session } from './session.js'
import type { Frozen } from './types.js'

/** Past this many moved rows, it is quicker to sort than to splice. */
const MOST_TO_SPLICE = 32

/** The type to give a list in the `T` of `open<T>()`. */
export type List<Item> = Record<string, { position: (number | string)[]; value: Item }>

export interface ListItem<Item> {
  readonly id: string
  readonly value: Frozen<Item>
}

interface Row {
  readonly id: string
  /** Its position, with its id at the end. */
  readonly place: Position
  readonly value: Value
  item?: ListItem<unknown> | undefined
}

/** The list at a path. */
export class SharedList<Item = unknown, P extends readonly unknown[] = readonly string[]> {
  /** The rows in order, kept up with `members` by their differences. */
  private rows: Row[] = []
  private readonly run = newRun()
  private members = Collection.empty
  private shown: readonly ListItem<unknown>[] | undefined

  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly keys: readonly string[],
    private readonly write: (build: () => Expr) => Promise<number>,
  ) {}

  get length(): number {
    return this.current().length
  }

  /** The items in order. The array and each item keep their identity until they change. */
  items(): readonly ListItem<Item>[] {
    const rows = this.current()
    const item = (row: Row): ListItem<unknown> =>
      (row.item ??= Object.freeze({ id: row.id, value: toPlain(row.value) }))
    return (this.shown ??= Object.freeze(rows.map(item))) as readonly ListItem<Item>[]
  }

  /** The path of an item's value. A write at or under it is refused once the item has been removed. */
  path(id: string): readonly [...P, string, 'value'] {
    return [...(this.keys as unknown as P), id, 'value']
  }

  /** Inserts an item so that it has the given index. The promise also has the item's `id`. */
  insert(index: number, value: Frozen<Item>): Promise<number> & { readonly id: string } {
    const id = randomId(12)
    const written = this.write(() => {
      const isPush = index === this.length
      const position = isPush ? pushedAfter(this.rows.at(-1)?.place ?? [], this.run) : this.positionAt(index)
      const operand = toOperand(value)
      const isKnown = operand.kind === 'constant'
      const item = Collection.from(Object.entries({ position, value: isKnown ? operand.value : null }))
      const placed = placing(isPush ? 'push' : 'place', write([...this.keys, id], ':=', constant(item)))
      return isKnown ? placed : sequence([placed, write([...this.keys, id, 'value'], ':=', operand)])
    })
    // In a batch every write has the same promise, so this is another.
    const own = written.then((timestamp) => timestamp)
    own.catch(() => undefined)
    return Object.assign(own, { id })
  }

  push(value: Frozen<Item>): Promise<number> & { readonly id: string } {
    return this.insert(this.length, value)
  }

  /** Moves an item so that it has the given index. */
  move(id: string, index: number): Promise<number> {
    return this.write(() =>
      placing(
        'place',
        write([...this.keys, toKey(id), 'position'], ':=', constant(this.positionAt(index, id))),
      ),
    )
  }

  remove(id: string): Promise<number> {
    return this.write(() => write([...this.keys, toKey(id)], 'delete', NULL))
  }

  /** Calls the listener with the items after each change of them. Returns the unsubscribe. */
  subscribe(listener: (items: readonly ListItem<Item>[]) => void): () => void {
    let last = this.items()
    return this.session.changes.add(() => {
      if (this.items() !== last) listener((last = this.items()))
    })
  }

  private positionAt(index: number, moving?: string): Position {
    const rows = this.current()
    const moved = moving === undefined ? undefined : toRow(moving, this.members.get(moving))
    const [skipped, length] = moved ? [this.indexOf(moved), rows.length - 1] : [Infinity, rows.length]
    if (!Number.isInteger(index) || index < 0 || index > length) {
      throw new LaasieError('invalid', `index ${index} is outside the list, which takes 0 to ${length}`)
    }
    const place = (at: number): Position => rows[at < skipped ? at : at + 1]?.place ?? []
    return between(place(index - 1), place(index))
  }

  private current(): readonly Row[] {
    const found = at(this.session.state, this.keys)
    const members = found instanceof Collection ? found : Collection.empty
    if (members !== this.members) this.follow(this.members, members)
    this.members = members
    return this.rows
  }

  private follow(before: Collection, after: Collection): void {
    const gone: Row[] = []
    const come: Row[] = []
    for (const id of before.changedKeys(after)) {
      const old = toRow(id, before.get(id))
      const row = toRow(id, after.get(id))
      if (old ?? row) this.shown = undefined
      const index = old ? this.indexOf(old) : -1
      const kept = this.rows[index]
      if (row && kept && row.value === kept.value) row.item = kept.item
      if (row && kept && comparePositions(row.place, kept.place) === 0) {
        this.rows[index] = row
        continue
      }
      if (kept) gone.push(kept)
      if (row) come.push(row)
    }
    if (gone.length + come.length > MOST_TO_SPLICE) {
      const leaving = new Set(gone)
      const rows = [...this.rows.filter((row) => !leaving.has(row)), ...come]
      this.rows = rows.sort((a, b) => comparePositions(a.place, b.place))
      return
    }
    for (const row of gone) this.rows.splice(this.indexOf(row), 1)
    for (const row of come) this.rows.splice(this.indexOf(row), 0, row)
  }

  /** Where a row is, or would go. */
  private indexOf({ place }: Row): number {
    let [low, high] = [0, this.rows.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (comparePositions(this.rows[middle]?.place ?? [], place) < 0) low = middle + 1
      else high = middle
    }
    return low
  }
}

/** A member with no position, such as a stray write leaves of a removed item, is not in the list. */
function toRow(id: string, member: Value): Row | undefined {
  const position = asPosition(get(member, 'position'))
  return position && { id, place: [...position, id], value: get(member, 'value') }
}
