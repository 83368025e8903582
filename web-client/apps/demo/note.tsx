// The shared note: a ProseMirror editor, and a toolbar for it.

import { collaborate } from 'laasie/prosemirror'
import type { UndoManager } from 'laasie/undo'
import { baseKeymap } from 'prosemirror-commands'
import { keymap } from 'prosemirror-keymap'
import { EditorState } from 'prosemirror-state'
import { EditorView } from 'prosemirror-view'
import { type ReactNode, useEffect, useRef, useState } from 'react'
import { Panel } from '../shared/parts.js'
import type { Board } from './board.js'
import { FORMATS, KEYS, schema } from './formats.js'

export function Note({ board, undo }: { board: Board; undo: UndoManager }): ReactNode {
  const parent = useRef<HTMLDivElement>(null)
  const view = useRef<EditorView>(null)
  const [state, setState] = useState<EditorState>()

  useEffect(() => {
    const plugins = [...collaborate(board, ['note'], { undo }), keymap(KEYS), keymap(baseKeymap)]
    const editor = new EditorView(parent.current, {
      state: EditorState.create({ schema, plugins }),
      attributes: { class: 'note', role: 'textbox', 'aria-label': 'Note', 'aria-multiline': 'true' },
      dispatchTransaction(this: EditorView, transaction): void {
        this.updateState(this.state.apply(transaction))
        setState(this.state)
      },
    })
    view.current = editor
    return (): void => editor.destroy()
  }, [board, undo])

  return (
    <Panel title="Shared note">
      <div className="row formats" role="group" aria-label="Format">
        {FORMATS.map(({ name, isActive, toggle }) => (
          <button
            key={name}
            className="small"
            aria-pressed={!!state && isActive(state)}
            onMouseDown={(event) => event.preventDefault()}
            onClick={() => {
              if (view.current) toggle(view.current.state, view.current.dispatch)
              view.current?.focus()
            }}
          >
            {name}
          </button>
        ))}
      </div>
      <div ref={parent} />
    </Panel>
  )
}
