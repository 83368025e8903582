// A change in the making: what is stored with it so far, and the update that makes it.

import { Collection } from '../../barql/collection.js'
import { constant, type Expr, write } from '../../barql/program.js'
import { edit, encode, type Operation } from '../../barql/text/edit.js'
import type { Text } from '../../barql/text/mod.js'
import type { Piece } from '../../barql/text/piece.js'
import { equal, type Value } from '../../barql/value.js'
import type { Typist } from '../../ids.js'
import { editOf } from '../../text.js'
import { keyOf, type Stored } from '../stored.js'

export class Draft {
  stored: Stored
  private operations: readonly Operation[] = []

  constructor(
    readonly base: Stored,
    readonly typist: Typist,
  ) {
    this.stored = base
  }

  /** Characters that are inserted already deleted, to be anchors and to give records their keys. */
  hidden(count = 1): Piece {
    return { ...this.typist.type(' '.repeat(count)), content: '' }
  }

  edit(operations: readonly Operation[]): void {
    if (operations.length === 0) return
    const text = edit(this.stored.text, encode(operations), false) as Text
    this.stored = { ...this.stored, string: text, text }
    this.operations = this.operations.concat(operations)
  }

  set(part: 'nodes' | 'marks', key: string, record: Collection | null): void {
    const records = this.stored[part].set(key, record)
    if (records !== this.stored[part]) this.stored = { ...this.stored, [part]: records }
  }

  /** Writes of constants. A record that was there gets only the fields that differ, so others' changes to it hold. */
  statements(keys: readonly string[]): Expr[] {
    const statements = this.operations.length > 0 ? [editOf([...keys, 'text'], this.operations)] : []
    for (const part of ['nodes', 'marks'] as const) {
      const before = this.base[part]
      const after = this.stored[part]
      const added: [string, Value][] = []
      for (const key of before.changedKeys(after)) {
        if (before.get(key) === null) added.push([key, after.get(key)])
        else addWrites(statements, [...keys, part, key], before.get(key), after.get(key))
      }
      if (added.length > 0) statements.push(write([...keys, part], '<<=', constant(Collection.from(added))))
    }
    return statements
  }
}

export function keyOfPiece({ agent, number }: Piece): string {
  return keyOf([agent, number])
}

function addWrites(statements: Expr[], keys: readonly string[], before: Value, after: Value): void {
  const isDivisible =
    after instanceof Collection &&
    (before instanceof Collection || (before === null && keys.at(-1) === 'attrs'))
  if (isDivisible) {
    const old = before ?? Collection.empty
    for (const key of old.changedKeys(after))
      addWrites(statements, [...keys, key], old.get(key), after.get(key))
  } else if (!equal(before, after)) {
    statements.push(after === null ? write(keys, 'delete') : write(keys, ':=', constant(after)))
  }
}
