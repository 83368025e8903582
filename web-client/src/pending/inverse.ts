// The statements that take back one of this replica's updates, and leave what others did since.
//
// A value goes back only if it is still what this replica made it, and that test is part of the
// statement, so it holds under races. An increment is subtracted. Text goes by ids.

import { Collection } from '../barql/collection.js'
import { evaluate } from '../barql/eval.js'
import { call, constant, type Expr, ID, type Operator, write } from '../barql/program.js'
import { asText, decode, type Operation } from '../barql/text/edit.js'
import { Text } from '../barql/text/mod.js'
import { type Piece, slice } from '../barql/text/piece.js'
import { at, equal, typeName, type Value } from '../barql/value.js'
import type { Typist } from '../ids.js'
import { editOf } from '../text.js'

/** Given the state as it then is, makes one statement of the inverse, or none. */
export type Step = (state: Value) => Expr | undefined

type Keys = readonly string[]

const read = (keys: Keys): Expr => ({ kind: 'read', keys })
const binary = (operator: Operator, left: Expr, right: Expr): Expr => ({
  kind: 'binary',
  operator,
  left,
  right,
})
const isA = (keys: Keys, type: string): Expr => binary('==', call('type', read(keys)), constant(type))
const when = (condition: Expr, then: Expr, otherwise = ID): Expr => ({
  kind: 'if',
  condition,
  then,
  otherwise,
})

export class Inverter {
  /** An undone deletion brings characters back under new ids, which older steps have to follow. */
  private readonly revived = new Map<string, { readonly old: Piece; readonly run: Piece }[]>()

  constructor(private readonly typist: Typist) {}

  /** The steps that undo `update`, which ran on `before`, in the order in which to take them. */
  steps(update: Expr, before: Value): Step[] {
    const steps: Step[] = []
    const follow = (statement: Expr, state: Value): Value => {
      if (statement.kind === 'sequence')
        return statement.items.reduce((now, each) => follow(each, now), state)
      if (statement.kind === 'if') {
        return follow(
          evaluate(statement.condition, state, true) ? statement.then : statement.otherwise,
          state,
        )
      }
      const after = evaluate(statement, state, true)
      for (const step of this.stepsOfStatement(statement, state, after)) steps.push(step)
      return after
    }
    follow(update, before)
    return steps.reverse()
  }

  private stepsOfStatement(statement: Expr, before: Value, after: Value): Step[] {
    if (statement.kind !== 'write') return differences([], before, after)
    const keys = statement.target.filter((step) => step !== null)
    if (keys.length < statement.target.length) {
      const stem = keys.slice(0, statement.target.indexOf(null))
      return differences(stem, at(before, stem), at(after, stem))
    }
    const [old, now, operand] = [at(before, keys), at(after, keys), evaluate(statement.operand, before, true)]
    switch (statement.combiner) {
      case '~=':
        return this.stepsOfEdit(keys, asText(old), decode(operand))
      case '+=':
      case '-=': {
        const back = write(keys, statement.combiner === '+=' ? '-=' : '+=', constant(operand))
        // Subtracting would leave a 0 where there was nothing, and can round a fraction.
        const exactly = when(binary('==', read(keys), constant(now)), write(keys, ':=', constant(old)), back)
        return [(): Expr => when(isA(keys, 'number'), exactly)]
      }
      case '<<=':
        return differences(keys, old ?? Collection.empty, now)
      default:
        return differences(keys, old, now)
    }
  }

  private stepsOfEdit(keys: Keys, before: Text, operations: readonly Operation[]): Step[] {
    const step =
      (make: (text: Text) => Operation[]): Step =>
      (state) => {
        const text = at(state, keys)
        const inverse = text instanceof Text ? make(text) : []
        return inverse.length > 0 ? editOf(keys, inverse) : undefined
      }
    return operations.map(({ run, anchor }) =>
      step((text) =>
        anchor === undefined ? this.revive(text, shownParts(before, run)) : this.remove(text, run),
      ),
    )
  }

  private remove(text: Text, run: Piece): Operation[] {
    return this.descendants(run)
      .flatMap((each) => shownParts(text, each))
      .map((part) => ({ run: part }))
  }

  /** Types deleted characters again, right after what is left of them. */
  private revive(text: Text, deleted: readonly Piece[]): Operation[] {
    return deleted.flatMap((old): Operation[] => {
      const anchor = [old.agent, old.number + old.length - 1] as const
      if (typeof text.stretch(anchor, 1) === 'number') return []
      const run = this.typist.type(old.content)
      const known = this.revived.get(old.agent) ?? []
      this.revived.set(old.agent, known)
      known.push({ old, run })
      return [{ run, anchor }]
    })
  }

  /** The run, and every run as which some of it has come back. */
  private descendants(run: Piece): Piece[] {
    const later = (this.revived.get(run.agent) ?? []).flatMap(({ old, run: again }) => {
      const start = Math.max(run.number - old.number, 0)
      const end = Math.min(run.number + run.length - old.number, old.length)
      return start < end ? this.descendants(slice(again, start, end)) : []
    })
    return [run, ...later]
  }
}

/** The characters of a run that a text shows, with their content. */
function shownParts(text: Text, { agent, number, length }: Piece): Piece[] {
  const parts: Piece[] = []
  for (const end = number + length; number < end;) {
    const found = text.stretch([agent, number], end - number)
    if (typeof found !== 'number' && found.content) parts.push(found)
    number += typeof found === 'number' ? found : found.length
  }
  return parts
}

/** A step for each place in which two values differ. */
function differences(keys: Keys, old: Value, made: Value): Step[] {
  if (old instanceof Collection && made instanceof Collection) {
    return [...old.changedKeys(made)].flatMap((key) =>
      differences([...keys, key], old.get(key), made.get(key)),
    )
  }
  if (equal(old, made, true)) return []
  const step: Step = (state) => {
    const now = at(state, keys)
    const isUntouched = binary('==', read(keys), constant(now))
    // What holds it may have been removed, and must not come back for this.
    const guard =
      keys.length > 1 ? binary('and', isA(keys.slice(0, -1), 'collection'), isUntouched) : isUntouched
    return isAsMade(now, made) ? when(guard, write(keys, ':=', constant(old))) : undefined
  }
  return [step]
}

/** Like `==`, but overlooking the empty texts and collections that other undone updates leave behind. */
function isAsMade(now: Value, made: Value): boolean {
  if (!(now instanceof Collection))
    return equal(now, made) || (made === null && now instanceof Text && now.width === 0)
  if (made !== null && typeName(made) !== 'collection') return false
  const members = (made as Collection | null) ?? Collection.empty
  return [...now.changedKeys(members)].every((key) => isAsMade(now.get(key), members.get(key)))
}
