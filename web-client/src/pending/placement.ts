// Keeps what is pushed onto a list at its end.
//
// A push takes its position from the list as its replica has it. If that replica was away, the list may
// have grown. So after a catch-up its pushes move past the new end, and take along whatever it has
// placed among them.

import { Collection } from '../barql/collection.js'
import { constant, type Expr, sequence, statementsOf, write } from '../barql/program.js'
import { at, get, type Value } from '../barql/value.js'
import { asPosition, comparePositions, type Position, STEP } from '../position.js'

/** A statement that gives an item its position: a new item at the end, or any item anywhere else. */
export type Placement = 'push' | 'place'

const placements = new WeakMap<Expr, Placement>()

export function placing(placement: Placement, statement: Expr): Expr {
  placements.set(statement, placement)
  return statement
}

export function placementOf(statement: Expr): Placement | undefined {
  return placements.get(statement)
}

interface End {
  /** The greatest position so far. */
  last: Position
  /** Positions from this one on move by `shift`. */
  from: Position | undefined
  shift: number
}

/** Takes a replica's pending updates in their order. */
export class Mover {
  private readonly ends = new Map<string, End>()

  constructor(private readonly confirmed: Value) {}

  /** Gives the same update if nothing in it has to move. */
  move(update: Expr): Expr {
    const statements = statementsOf(update)
    const moved = statements.map((statement) => this.moveStatement(statement))
    return moved.every((statement, index) => statement === statements[index]) ? update : sequence(moved)
  }

  private moveStatement(statement: Expr): Expr {
    const placement = placementOf(statement)
    if (!placement || statement.kind !== 'write' || statement.operand.kind !== 'constant') return statement
    const { target, operand } = statement
    const item = operand.value instanceof Collection ? operand.value : undefined
    const position = asPosition(item ? item.get('position') : operand.value)
    const [first, ...rest] = position ?? []
    if (!position || typeof first !== 'number') return statement

    const end = this.endOf(target.slice(0, item ? -1 : -2).map(String))
    const shifted = (): Position =>
      end.from && comparePositions(position, end.from) >= 0 ? [first + end.shift, ...rest] : position
    const [last] = end.last
    if (placement === 'push' && typeof last === 'number' && comparePositions(shifted(), end.last) <= 0) {
      end.from = position
      end.shift = last + STEP - first
    }
    const moved = shifted()
    if (comparePositions(moved, end.last) > 0) end.last = moved
    if (moved === position) return statement
    return placing(placement, write(target, ':=', constant(item ? item.set('position', moved) : moved)))
  }

  private endOf(keys: readonly string[]): End {
    const name = JSON.stringify(keys)
    const end = this.ends.get(name) ?? {
      last: lastPosition(at(this.confirmed, keys)),
      from: undefined,
      shift: 0,
    }
    this.ends.set(name, end)
    return end
  }
}

function lastPosition(list: Value): Position {
  let last: Position = []
  for (const [, member] of list instanceof Collection ? list.members() : []) {
    const position = asPosition(get(member, 'position'))
    if (position && comparePositions(position, last) > 0) last = position
  }
  return last
}
