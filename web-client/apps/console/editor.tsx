// CodeMirror as a component.

import { defaultKeymap } from '@codemirror/commands'
import type { Extension } from '@codemirror/state'
import { EditorView, keymap } from '@codemirror/view'
import { type ReactNode, useEffect, useRef } from 'react'

interface Props {
  readonly label: string
  readonly text: string
  readonly extensions: () => Extension
}

/** A CodeMirror editor. Its props are read once: give it a new `key` to start it afresh. */
export function Editor({ label, text, extensions }: Props): ReactNode {
  const parent = useRef<HTMLDivElement>(null)
  useEffect(() => {
    const view = new EditorView({
      parent: parent.current ?? undefined,
      doc: text,
      extensions: [
        extensions(),
        keymap.of(defaultKeymap),
        EditorView.lineWrapping,
        EditorView.contentAttributes.of({ 'aria-label': label, tabindex: '0' }),
      ],
    })
    return (): void => view.destroy()
  }, [])
  return <div className="editor" ref={parent} />
}
