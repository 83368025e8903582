// The content of textblocks as tokens: what has survived keeps its ids, and the rest is typed.

import type { Node } from 'prosemirror-model'
import { Collection } from '../../barql/collection.js'
import type { Kept } from '../kept.js'
import { readNode, writeNode } from '../markup.js'
import { idAt, INLINE, keyOf, LITERAL, recordIn } from '../stored.js'
import { type Draft, keyOfPiece } from './draft.js'
import type { Token } from './placement.js'

const ONLY_A_CHARACTER = Collection.from([['type', LITERAL]])

export class Content {
  private next = 0

  /** `survivors` go from offsets in the text to the positions that they now have. */
  constructor(
    private readonly draft: Draft,
    private readonly survivors: readonly Kept[],
    private readonly tokens: Token[],
  ) {}

  /** Takes the textblocks in their order. */
  add(textblock: Node, position: number): void {
    position++
    for (const child of textblock.content.content) {
      if (child.text === undefined) this.addInline(child, position)
      else this.addText(child.text, position)
      position += child.nodeSize
    }
  }

  /** The first run that has something at a position, or after it. */
  private survivorFrom(position: number): Kept | undefined {
    for (let run; (run = this.survivors[this.next]); this.next++)
      if (run.to + run.length > position) return run
    return undefined
  }

  private addText(string: string, position: number): void {
    let done = 0
    for (let run, from = position; (run = this.survivorFrom(from)) && run.to < position + string.length;) {
      let start = Math.max(run.to, from) - position
      let end = Math.min(run.to + run.length - position, string.length)
      from = position + end
      // Half of a surrogate pair has no id.
      if (/[\udc00-\udfff]/.test(string.charAt(start))) start++
      if (/[\ud800-\udbff]/.test(string.charAt(end - 1))) end--
      if (start < end) {
        this.type(string.slice(done, start))
        this.keep(run.from + position + start - run.to, end - start)
        done = end
      }
      if (from === position + string.length) break
    }
    this.type(string.slice(done))
  }

  private type(string: string): void {
    if (!string) return
    for (const part of string.replace(/\p{Surrogate}/gu, '\ufffd').split(/([\n\ufffc])/)) {
      if (!part) continue
      const piece = this.draft.typist.type(part)
      if (part === '\n' || part === INLINE) this.draft.set('nodes', keyOfPiece(piece), ONLY_A_CHARACTER)
      this.tokens.push({ kind: 'typed', piece })
    }
  }

  private keep(start: number, length: number): void {
    this.tokens.push({ kind: 'kept', start, end: start + length, isMarker: false })
  }

  private addInline(node: Node, position: number): void {
    const { draft } = this
    const run = this.survivorFrom(position)
    const offset = run && run.to <= position ? run.from + position - run.to : undefined
    const id = offset === undefined ? null : idAt(draft.stored.text, offset)
    if (offset === undefined || !id) {
      const piece = draft.typist.type(INLINE)
      draft.set('nodes', keyOfPiece(piece), writeNode(node))
      this.tokens.push({ kind: 'typed', piece })
      return
    }
    const record = recordIn(draft.stored.nodes, keyOf(id))
    draft.set('nodes', keyOf(id), writeNode(node, record, readNode(node.type.schema, record)))
    this.keep(offset, 1)
  }
}
