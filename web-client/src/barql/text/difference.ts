// What changed between two texts, by their ids. Nodes that they share are not entered, so this costs
// the change, whether that came as one edit, as a rebase or as a snapshot.

import type { Node, Text } from './mod.js'
import { type Piece, slice } from './piece.js'

/** One change of a string. Of several, each applies to the result of those before it. */
export interface Splice {
  readonly position: number
  readonly deleteCount: number
  readonly text: string
}

/** What is left of a text, the next part on top. */
class Cursor {
  private readonly stack: (Node | Piece)[]

  constructor(text: Text) {
    this.stack = [text.root]
  }

  get top(): Node | Piece | undefined {
    return this.stack.at(-1)
  }

  /** Passes a whole node, or some characters of a piece. Returns them. */
  pass(length = Infinity): string {
    const top = this.stack.pop()
    if (!top || 'height' in top) return ''
    if (length < top.length) this.stack.push(slice(top, length))
    return slice(top, 0, Math.min(length, top.length)).content
  }

  unfold(): void {
    const top = this.stack.pop() as Node
    this.stack.push(...top.children.toReversed(), ...top.pieces.toReversed())
  }
}

/** Brings both cursors to a piece, or to their end. Returns the width of the shared nodes passed. */
function align(ours: Cursor, theirs: Cursor): number {
  const height = ({ top }: Cursor): number => (top && 'height' in top ? top.height : -1)
  let shared = 0
  while (height(ours) >= 0 || height(theirs) >= 0) {
    if (ours.top !== theirs.top) {
      ;(height(ours) >= height(theirs) ? ours : theirs).unfold()
      continue
    }
    shared += (ours.top as Node).width
    ours.pass()
    theirs.pass()
  }
  return shared
}

/** How many characters at the start of two pieces are the same ones. */
function common(a: Piece | undefined, b: Piece | undefined): number {
  if (!a || a.agent !== b?.agent || a.number !== b.number) return 0
  const length = Math.min(a.length, b.length)
  return slice(a, 0, length).content === slice(b, 0, length).content ? length : 0
}

/** How many characters at the start of a piece are not shown by `text`. */
function hidden(piece: Piece | undefined, text: Text): number {
  const found = piece ? text.stretch([piece.agent, piece.number], piece.length) : 0
  return typeof found === 'number' ? found : found.content ? 0 : found.length
}

export function splices(before: Text, after: Text): Splice[] {
  const [ours, theirs] = [new Cursor(before), new Cursor(after)]
  const found: Splice[] = []
  let position = 0
  const note = (deleted: string, text: string): void => {
    const last = found.at(-1)
    const adjoins = last && last.position + last.text.length === position
    const start = (adjoins && found.pop()) || { position, deleteCount: 0, text: '' }
    found.push({
      position: start.position,
      deleteCount: start.deleteCount + deleted.length,
      text: start.text + text,
    })
    position += text.length
  }
  for (;;) {
    position += align(ours, theirs)
    const [a, b] = [ours.top, theirs.top] as (Piece | undefined)[]
    if (!a && !b) return found
    let length: number
    if ((length = common(a, b))) {
      ours.pass(length)
      position += theirs.pass(length).length
    } else if (a?.content === '') ours.pass()
    else if (b?.content === '') theirs.pass()
    else if ((length = hidden(a, after))) note(ours.pass(length), '')
    else if ((length = hidden(b, before))) note('', theirs.pass(length))
    // One text replaced another that has some of the same ids in another order.
    else note(ours.pass(), theirs.pass())
  }
}

/** Whether two texts have the same characters with the same ids, deleted ones included. */
export function isSameText(first: Text, second: Text): boolean {
  const [ours, theirs] = [new Cursor(first), new Cursor(second)]
  while (first.width === second.width) {
    align(ours, theirs)
    const length = common(ours.top as Piece | undefined, theirs.top as Piece | undefined)
    if (length === 0) return !ours.top && !theirs.top
    ours.pass(length)
    theirs.pass(length)
  }
  return false
}
