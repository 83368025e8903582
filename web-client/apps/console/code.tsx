// An editor for BarQL, SPARQL or a lens, with examples to start from.

import { history, historyKeymap } from '@codemirror/commands'
import { StreamLanguage, type StreamParser, syntaxHighlighting } from '@codemirror/language'
import type { Extension } from '@codemirror/state'
import { EditorView, keymap } from '@codemirror/view'
import { classHighlighter } from '@lezer/highlight'
import { type ReactNode, useRef, useState } from 'react'
import { Editor } from './editor.js'
import { Panel } from '../shared/parts.js'

interface Props {
  readonly title: string
  readonly language: StreamParser<unknown>
  readonly examples: Readonly<Record<string, string>>
  /** What it begins with, in place of the first example. */
  readonly text?: string
  readonly extension?: Extension
  /** On Ctrl+Enter. */
  readonly run: (text: string) => void
  /** The buttons, given a way to read the text. */
  readonly children: (text: () => string) => ReactNode
}

export function Code({ title, language, examples, text, extension = [], run, children }: Props): ReactNode {
  const [start, setStart] = useState({ key: 0, text: text ?? Object.values(examples)[0] ?? '' })
  const latest = useRef({ text: start.text, run })
  latest.current.run = run

  function load(text: string): void {
    latest.current.text = text
    setStart({ key: start.key + 1, text })
  }

  const extensions = (): Extension => [
    extension,
    history(),
    StreamLanguage.define(language),
    syntaxHighlighting(classHighlighter),
    keymap.of([
      { key: 'Mod-Enter', run: () => (latest.current.run(latest.current.text), true) },
      ...historyKeymap,
    ]),
    EditorView.updateListener.of(({ state }) => (latest.current.text = state.doc.toString())),
  ]

  return (
    <Panel
      title={title}
      aside={
        <div className="row">
          {Object.entries(examples).map(([name, text]) => (
            <button key={name} className="small" onClick={() => load(text)}>
              {name}
            </button>
          ))}
        </div>
      }
    >
      <div className="code">
        <Editor key={start.key} label={`${title} text`} text={start.text} extensions={extensions} />
      </div>
      {children(() => latest.current.text)}
    </Panel>
  )
}
