// An undo or a redo, which is worked out again whenever the state under it changes.
//
// What a pending update did is only a guess. The server may refuse it, or run it on another state. So a
// reversal is not sent until all that it takes back has its outcome, and is then right.

import { attempt } from '../barql/eval.js'
import { type Expr, sequence } from '../barql/program.js'
import { equal, type Value } from '../barql/value.js'
import type { Written } from '../pending/written.js'
import { type Step, stepsBack, stepsKeepingIds } from './inverse.js'

/** What can be taken back: an update, or one part of a reversal. */
export interface Change {
  readonly written: Written
  readonly part?: number | undefined
}

/** The statements that take back one change. After a reload that change may be gone, and they stay as they are. */
export interface Part {
  readonly source: Change | undefined
  statements: readonly Expr[]
}

export class Reversal {
  /** Of its sources, the last to get its outcome. */
  private readonly latest: Written | undefined
  /** The state before each part, for the last state that was asked about. */
  private states: Value[] = []

  constructor(readonly parts: readonly Part[]) {
    for (const { source } of parts) {
      source?.written.hold()
      if (source && source.written.seq > (this.latest?.seq ?? 0)) this.latest = source.written
    }
  }

  static of(changes: readonly Change[]): Reversal {
    return new Reversal(changes.map((source) => ({ source, statements: [] })))
  }

  /** Whether it may still change, on a replica that knows the outcomes up to number `settled`. */
  isProvisional(settled: number): boolean {
    return (this.latest?.seq ?? 0) > settled
  }

  /** The server refuses a whole update if one of its edits does not fit, as when another has revived the same text. */
  get editsText(): boolean {
    const isEdit = (statement: Expr): boolean => statement.kind === 'write' && statement.combiner === '~='
    return this.parts.some(({ statements }) => statements.some(isEdit))
  }

  /** The update that it comes to on a state. Statements that would change nothing there are left out. */
  build(state: Value, isMasked: boolean): Expr {
    this.states = []
    for (const part of this.parts) {
      this.states.push(state)
      const steps = part.source ? stepsOf(part.source, isMasked) : part.statements.map((it) => (): Expr => it)
      part.statements = [...steps, ...part.statements.flatMap(stepsKeepingIds)].flatMap((step) => {
        const statement = step(state)
        const after = statement && attempt(statement, state)
        if (!statement || !after || equal(after, state, true)) return []
        state = after
        return [statement]
      })
    }
    return sequence(this.parts.flatMap(({ statements }) => statements))
  }

  /** The states before and after one part, when the whole runs on `start`. */
  around(part: number, start: Value): [before: Value, after: Value] {
    if (this.states[0] !== start) this.states = [start]
    for (let index = this.states.length - 1; index <= part; index++) {
      const state = this.states[index] ?? null
      this.states.push(attempt(sequence(this.parts[index]?.statements ?? []), state) ?? state)
    }
    return [this.states[part] ?? null, this.states[part + 1] ?? null]
  }
}

function stepsOf({ written, part }: Change, isMasked: boolean): Step[] {
  const { before, after, reversal, isGuessed = false } = written
  const update = written.effect ?? written.update
  if (after === undefined) return []
  const run = { update, before, after, shown: after, isReversal: false, isMasked, isGuessed }
  if (part === undefined || !reversal) return stepsBack(run)
  const [start, end] = reversal.around(part, before)
  const statements = sequence(reversal.parts[part]?.statements ?? [])
  const original = isMasked ? originalOf(reversal.parts[part]?.source) : undefined
  return stepsBack({ ...run, update: statements, before: start, after: end, isReversal: true, original })
}

/** What the update that a chain of reversals starts from gives, before any mask. */
function originalOf(change: Change | undefined): Value | undefined {
  while (change?.part !== undefined) change = change.written.reversal?.parts[change.part]?.source
  return change && attempt(change.written.effect ?? change.written.update, change.written.before)
}
