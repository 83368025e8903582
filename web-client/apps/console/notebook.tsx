// A notebook of lenses over one document's history. Each paragraph takes the entries that the one above has left.

import { javascript } from '@codemirror/legacy-modes/mode/javascript'
import { EditorView } from '@codemirror/view'
import { type ReactNode, useState } from 'react'
import type { Report } from '../sandbox/messages.js'
import { download } from '../shared/download.js'
import { count, number } from '../shared/format.js'
import { Failure } from '../shared/parts.js'
import { Code } from './code.js'
import { type Run, useRun } from './notebook-run.js'
import type { ScreenProps } from './screen.js'

const EXAMPLE = [
  String.raw`// Each entry has its BarQL as its message, and its t, author and time.
match("(?<target>\S+) (?<combiner>\S*=) ");`,
  `var writes = {};
when(entry.target) { writes[entry.target] = (writes[entry.target] ?? 0) + 1; }
after {
  var busiest = Object.entries(writes).sort((a, b) => b[1] - a[1]);
  for (var [target, count] of busiest.slice(0, 5)) print(count, target);
}`,
]

interface Paragraph {
  readonly key: number
  readonly text: string
}

/** The browser keeps a notebook for each document. */
function useParagraphs(name: string): [Paragraph[], (change: (old: Paragraph[]) => Paragraph[]) => void] {
  const place = `laasie notebook for ${location.pathname}#${name}`
  const [paragraphs, setParagraphs] = useState(() =>
    (JSON.parse(localStorage.getItem(place) ?? JSON.stringify(EXAMPLE)) as string[]).map((text, key) => ({
      key,
      text,
    })),
  )
  const save = (changed: Paragraph[]): Paragraph[] => {
    localStorage.setItem(place, JSON.stringify(changed.map(({ text }) => text)))
    return changed
  }
  return [paragraphs, (change) => setParagraphs((old) => save(change(old)))]
}

export function Notebook({ api, name, span }: ScreenProps): ReactNode {
  const [paragraphs, change] = useParagraphs(name)
  const run = useRun(api, span)
  const texts = paragraphs.map(({ text }) => text)
  const add = (): void => change((old) => [...old, { key: (old.at(-1)?.key ?? 0) + 1, text: '' }])

  return (
    <>
      <div className="row">
        <button className="primary" disabled={texts.length === 0} onClick={() => run.start(texts)}>
          Run all
        </button>
        <button disabled={run.state !== 'running'} onClick={run.stop}>
          Stop
        </button>
        <span className="quiet grow" role="status">
          {status(run)}
        </span>
        <button onClick={add}>Add a paragraph</button>
        <button onClick={() => download('script.lens', `${texts.join('\n\nrewind();\n\n')}\n`, 'text/plain')}>
          Download as a script
        </button>
      </div>
      {paragraphs.map(({ key, text }, index) => (
        <Code
          key={key}
          title={`Paragraph ${index + 1}`}
          language={javascript}
          text={text}
          examples={{}}
          extension={EditorView.updateListener.of(({ docChanged, state }) => {
            if (docChanged)
              change((old) => old.map((it) => (it.key === key ? { key, text: state.doc.toString() } : it)))
          })}
          run={() => run.start(texts.slice(0, index + 1))}
        >
          {() => (
            <>
              <div className="row">
                <button className="small" onClick={() => run.start(texts.slice(0, index + 1))}>
                  Run to here
                </button>
                <button
                  className="small"
                  onClick={() => (run.clear(), change((old) => old.filter((it) => it.key !== key)))}
                >
                  Remove
                </button>
              </div>
              <Results reports={run.reports.filter(({ paragraph }) => paragraph === index)} />
            </>
          )}
        </Code>
      ))}
    </>
  )
}

function status({ state, read }: Run): string {
  if (state === 'idle') return 'Scripts run in a sandbox, with no token and no network.'
  if (state !== 'finished') return state === 'running' ? 'Running…' : 'Stopped.'
  return read ? `Ran over entries ${number(read[0])} to ${number(read[1])}.` : 'Ran over no entries.'
}

function Results({ reports }: { reports: readonly Report[] }): ReactNode {
  const textsOf = (wanted: Report['kind']): string[] =>
    reports.filter(({ kind }) => kind === wanted).map(({ text }) => text)
  const [printed, entries, [left], [error]] = [
    textsOf('print'),
    textsOf('entry'),
    textsOf('done'),
    textsOf('error'),
  ]
  return (
    <>
      {printed.length > 0 && <Lines label="Printed" lines={printed} />}
      {textsOf('warning').map((warning, index) => (
        <p key={index} className="warning">
          {warning}
        </p>
      ))}
      <Failure error={error === undefined ? undefined : { message: error }} />
      {left !== undefined && (
        <details open={printed.length === 0}>
          <summary className="quiet">
            It leaves {count(Number(left), 'entry', 'entries')}
            {Number(left) > entries.length && `, of which these are the first ${entries.length}`}
          </summary>
          {entries.length > 0 && <Lines label="Entries" lines={entries} />}
        </details>
      )}
    </>
  )
}

function Lines({ label, lines }: { label: string; lines: readonly string[] }): ReactNode {
  return (
    <pre className="sunken lines" tabIndex={0} role="group" aria-label={label}>
      {lines.join('\n')}
    </pre>
  )
}
