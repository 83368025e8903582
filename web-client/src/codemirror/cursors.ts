// The others' cursors and selections. They travel in presence as anchors, and are drawn in a layer
// above the content, where they cannot disturb an input method at work in it.

import { EditorSelection, type Extension, StateEffect } from '@codemirror/state'
import { EditorView, layer, type LayerMarker, RectangleMarker, ViewPlugin } from '@codemirror/view'
import { appearanceOf } from '../appearance.js'
import type { Anchor, Doc, Peer, SharedText } from '../index.js'

interface Cursor {
  /** Which of the document's texts it is in. */
  readonly path: string
  readonly anchor: Anchor
  readonly head: Anchor
}

const peersChanged = StateEffect.define()

export function remoteCursors(doc: Doc, text: SharedText, path: string): Extension {
  const share = (view?: EditorView): void => {
    const { anchor, head } = view?.hasFocus ? view.state.selection.main : {}
    try {
      if (anchor !== undefined && head !== undefined) {
        doc.presence.set({
          selection: { path, anchor: text.anchor(anchor), head: text.anchor(head) } satisfies Cursor,
        })
      } else if (!view && (doc.presence.self?.selection as Cursor | undefined)?.path === path) {
        doc.presence.set({ selection: null })
      }
    } catch {
      // The editor is about to be brought to the text, and will be here again then.
    }
  }
  const sharing = ViewPlugin.define((view) => {
    const unsubscribe = doc.presence.subscribe(() =>
      queueMicrotask(() => view.dispatch({ effects: peersChanged.of(null) })),
    )
    return {
      update: ({ selectionSet, docChanged, focusChanged }): void =>
        void ((selectionSet || docChanged || focusChanged) && share(view)),
      destroy: (): void => (unsubscribe(), share()),
    }
  })
  const cursors = layer({
    above: true,
    class: 'cm-laasie-cursors',
    update: ({ docChanged, viewportChanged, transactions }) =>
      docChanged ||
      viewportChanged ||
      transactions.some(({ effects }) => effects.some((effect) => effect.is(peersChanged))),
    markers: (view) => doc.presence.others.flatMap((peer) => markersOf(peer, view, text, path)),
  })
  return [sharing, cursors, theme]
}

function markersOf(
  peer: Peer<Record<string, unknown>>,
  view: EditorView,
  text: SharedText,
  path: string,
): Marker[] {
  const cursor = peer.state.selection as Cursor | undefined
  const [anchor, head] =
    cursor?.path === path ? [text.position(cursor.anchor), text.position(cursor.head)] : []
  if (anchor === undefined || head === undefined || Math.max(anchor, head) > view.state.doc.length) return []

  const { name, color } = appearanceOf(peer)
  const selection =
    anchor === head
      ? []
      : RectangleMarker.forRange(view, 'cm-laasie-selection', EditorSelection.range(anchor, head))
  const caret = RectangleMarker.forRange(view, 'cm-laasie-caret', EditorSelection.cursor(head))
  return [...selection, ...caret].map((rectangle) => new Marker(rectangle, color, name))
}

class Marker implements LayerMarker {
  constructor(
    private readonly rectangle: RectangleMarker,
    private readonly color: string,
    private readonly name: string,
  ) {}

  eq(other: Marker): boolean {
    return this.rectangle.eq(other.rectangle) && this.color === other.color && this.name === other.name
  }

  draw(): HTMLElement {
    const element = this.rectangle.draw()
    element.style.backgroundColor = this.color
    if (this.name) element.dataset.name = this.name
    return element
  }
}

const theme = EditorView.baseTheme({
  '.cm-laasie-cursors': { pointerEvents: 'none' },
  '.cm-laasie-selection': { opacity: '0.2' },
  '.cm-laasie-caret': { width: '2px', marginLeft: '-1px' },
  '.cm-laasie-caret[data-name]::after': {
    content: 'attr(data-name)',
    position: 'absolute',
    top: '100%',
    padding: '0 3px',
    borderRadius: '0 3px 3px',
    backgroundColor: 'inherit',
    color: 'white',
    font: '11px/1.3 system-ui, sans-serif',
    whiteSpace: 'nowrap',
  },
})
