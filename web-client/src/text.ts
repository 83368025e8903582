// A text as an application edits it: by UTF-16 offsets, which become ids before anything is sent.

import { LaasieError, typeError } from './barql/error.js'
import { wellFormed } from './barql/json.js'
import { constant, type Expr, write } from './barql/program.js'
import { type Splice, splices } from './barql/text/difference.js'
import { asText, encode, type Operation } from './barql/text/edit.js'
import { Text } from './barql/text/mod.js'
import { type Id, joined } from './barql/text/piece.js'
import { latestId } from './barql/text/revival.js'
import { at, typeName, type Value } from './barql/value.js'
import type { Session } from './session.js'

/** A place in a text that moves with it: the id of the character before, or nothing for the start. It is JSON. */
export type Anchor = readonly [agent: string, number: number] | readonly []

export function editOf(keys: readonly string[], operations: readonly Operation[]): Expr {
  return write(keys, '~=', constant(encode(operations)))
}

/** The text at a path. Reading the document gives it as a plain string. */
export class SharedText {
  /** A plain string has to be made a text to have ids, which is worth doing once. */
  private last: readonly [Value, Text] | undefined

  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly keys: readonly string[],
    private readonly write: (build: () => Expr) => Promise<number>,
  ) {}

  /** In UTF-16 units. Unlike `toString`, this does not build the string. */
  get length(): number {
    return this.text().width
  }

  toString(): string {
    return this.text().toString()
  }

  /** Deletes and inserts at an offset. The first splice makes a text of a string or of nothing. */
  splice(position: number, deleteCount: number, inserted = ''): Promise<number> {
    return this.write(() => {
      if (typeof inserted !== 'string') throw typeError(`splice inserts a string, not ${typeof inserted}`)
      const anchor = this.idBefore(position)
      if (deleteCount !== 0) this.idBefore(deleteCount > 0 ? position + deleteCount : NaN)
      const deleted =
        deleteCount > 0 ? joined(this.text().between(position, position + deleteCount), Infinity) : []
      const operations = deleted.map((run): Operation => ({ run }))
      if (wellFormed(inserted)) operations.push({ run: this.session.typist.type(inserted), anchor })
      return editOf(this.keys, operations)
    })
  }

  /** The place at an offset. Throws if the offset is outside the text, or inside a surrogate pair. */
  anchor(position: number): Anchor {
    return this.idBefore(position) ?? []
  }

  /** Where a place is now, or `undefined` if this replica does not have its character. */
  position(anchor: Anchor): number | undefined {
    if (!Array.isArray(anchor)) return undefined
    const [agent, number] = anchor as readonly unknown[]
    if (agent === undefined) return 0
    if (typeof agent !== 'string' || !Number.isInteger(number)) return undefined
    const text = this.text()
    return text.offsetAfter(latestId(text, [agent, Number(number)]))
  }

  /** Calls the listener with the splices of each change, whoever made it. Returns the unsubscribe. */
  subscribe(listener: (splices: readonly Splice[]) => void): () => void {
    let shown = this.text()
    return this.session.changes.add(() => {
      const before = shown
      shown = this.text()
      const found = before === shown ? [] : splices(before, shown)
      if (found.length > 0) listener(found)
    })
  }

  private idBefore(position: number): Id | null {
    const text = this.text()
    if (!Number.isInteger(position) || position < 0 || position > text.width) {
      throw new LaasieError('invalid', `offset ${position} is outside a text of length ${text.width}`)
    }
    const before = text.between(position - 1, position)[0]
    const id: Id | null = before ? [before.agent, before.number] : null
    if (id && before?.content.length === 2 && text.offsetAfter(id) !== position) {
      throw new LaasieError('invalid', `offset ${position} is inside a surrogate pair`)
    }
    return id
  }

  /** @internal A value that is no string reads as empty. An edit of it is refused. */
  text(): Text {
    const value = at(this.session.state, this.keys)
    if (value instanceof Text) return value
    if (value !== this.last?.[0]) this.last = [value, asText(typeName(value) === 'string' ? value : null)]
    return this.last[1]
  }
}
