// The others' cursors and selections. They travel in presence as anchors, and are drawn as decorations.

import type { Node } from 'prosemirror-model'
import { Selection } from 'prosemirror-state'
import type { Mapping } from 'prosemirror-transform'
import { Decoration, DecorationSet } from 'prosemirror-view'
import { type Appearance, appearanceOf } from '../appearance.js'
import type { Doc } from '../index.js'
import { anchorAt, positionOf } from './anchors.js'
import type { Reader } from './read/reader.js'

export interface Cursor extends Appearance {
  readonly id: string
  readonly anchor: number
  readonly head: number
}

interface Shared {
  /** Which of the document's texts it is in. */
  readonly path?: unknown
  readonly anchor?: unknown
  readonly head?: unknown
}

export function share(doc: Doc, path: string, reader: Reader, { anchor, head }: Selection): void {
  const first = anchorAt(reader, anchor)
  doc.presence.set({
    selection: { path, anchor: first, head: head === anchor ? first : anchorAt(reader, head) },
  })
}

export function withdraw(doc: Doc, path: string): void {
  if ((doc.presence.self?.selection as Shared | undefined)?.path === path)
    doc.presence.set({ selection: null })
}

/** One whose characters have not arrived yet stays where it was. */
export function cursorsIn(doc: Doc, path: string, reader: Reader, last: readonly Cursor[]): Cursor[] {
  return doc.presence.others.flatMap((peer) => {
    const shared = peer.state.selection as Shared | undefined
    if (shared?.path !== path) return []
    const head = positionOf(reader, shared.head)
    const isEmpty = JSON.stringify(shared.anchor) === JSON.stringify(shared.head)
    const anchor = isEmpty ? head : positionOf(reader, shared.anchor)
    if (anchor === undefined || head === undefined) return last.filter(({ id }) => id === peer.id)
    return { id: peer.id, ...appearanceOf(peer), anchor, head }
  })
}

export function areSame(first: readonly Cursor[], second: readonly Cursor[]): boolean {
  return first.length + second.length === 0 || JSON.stringify(first) === JSON.stringify(second)
}

export function mapCursors(cursors: readonly Cursor[], mapping: Mapping): Cursor[] {
  return cursors.map((cursor) => ({
    ...cursor,
    anchor: mapping.map(cursor.anchor, -1),
    head: mapping.map(cursor.head, -1),
  }))
}

export function decorationsOf(doc: Node, cursors: readonly Cursor[]): DecorationSet {
  const decorations = cursors.flatMap((cursor) => {
    const { id, name, color, anchor } = cursor
    const $head = doc.resolve(Math.min(cursor.head, doc.content.size))
    const head = $head.parent.inlineContent ? $head.pos : Selection.findFrom($head, 1, true)?.head
    if (head === undefined) return []
    const key = JSON.stringify([id, name, color])
    const caret = Decoration.widget(head, () => caretOf(cursor), { key, side: 1 })
    if (anchor === cursor.head) return caret
    const style = `background-color: color-mix(in srgb, ${color} 20%, transparent)`
    return [
      caret,
      Decoration.inline(Math.min(anchor, head), Math.max(anchor, head), { class: 'laasie-selection', style }),
    ]
  })
  return DecorationSet.create(doc, decorations)
}

function caretOf({ name, color }: Appearance): HTMLElement {
  const caret = document.createElement('span')
  caret.className = 'laasie-caret'
  caret.ariaHidden = 'true'
  caret.style.cssText = `position: relative; margin: 0 -1px; border-left: 2px solid ${color}; pointer-events: none`
  if (!name) return caret
  caret.dataset.name = name
  const label = caret.appendChild(document.createElement('span'))
  label.className = 'laasie-name'
  // In a shadow, the name is no part of the editor's text.
  label.attachShadow({ mode: 'open' }).append(name)
  label.style.cssText = `position: absolute; left: -2px; bottom: 100%; padding: 0 3px; border-radius: 3px 3px 3px 0;
    background-color: ${color}; color: white; font: 11px/1.3 system-ui, sans-serif; white-space: nowrap; user-select: none`
  return caret
}
