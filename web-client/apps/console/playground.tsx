// BarQL, explained and tried on the document's state. Nothing is written until Apply.

import type { StreamParser } from '@codemirror/language'
import { type Diagnostic, linter } from '@codemirror/lint'
import type { Text } from '@codemirror/state'
import { type ReactNode, useState } from 'react'
import { count, number } from '../shared/format.js'
import { Empty, Failure, Panel } from '../shared/parts.js'
import { Shown, useAction } from './answers.js'
import type { DryRun, Fallible, Problem, Tried } from './api.js'
import { Code } from './code.js'
import { AN_ADMIN, DryRunView, PlayedFields } from './dry-run.js'
import type { ScreenProps } from './screen.js'
import { Table } from './table.js'

const EXAMPLES = {
  'A counter': '# Concurrent increments all count.\nvisits += 1',
  'A race': '# Of several who try, the first gets it.\nrequire seats["4A"] == null;\nseats["4A"] := "taken"',
  'Who and when': '# The server fills these in, so nobody can forge them.\nseen[$user] := $now',
  'Every card': '# One small update, however many cards there are.\ncards.*.value.votes := 0',
}

const TOKENS: [RegExp, string | null][] = [
  [/^#.*/, 'comment'],
  [/^"(?:[^"\\]|\\.)*"?/, 'string'],
  [/^\.[\p{L}\d_]+/u, null],
  [/^\$[\p{L}\d_]*/u, 'keyword'],
  [/^(?:id|if|then|else|require|delete|map|filter|using|or|and|not|true|false|null)\b/, 'keyword'],
  [/^\d+(?:\.\d+)?/, 'number'],
  [/^[\p{L}\d_]+/u, null],
  [/^[-+*/%<>:=!~]+/, 'operator'],
  [/^[^]/, null],
]

const barql: StreamParser<unknown> = {
  token: (stream) => TOKENS.find(([pattern]) => stream.match(pattern))?.[1] ?? null,
}

export function Playground({ api }: ScreenProps): ReactNode {
  const [explained, setExplained] = useState<Fallible<Tried>>()
  const [played, setPlayed] = useState(AN_ADMIN)
  const trial = useAction<DryRun | { applied: number }>()

  async function lint(text: Text): Promise<Diagnostic[]> {
    const answer = await api
      .post<Fallible<Tried>>('/explain', {}, text.toString())
      .catch((error: Problem) => ({ error }))
    setExplained(answer)
    return answer.error?.line ? [diagnostic(text, answer.error)] : []
  }

  const dryRun = (text: string): void =>
    trial.run(async () => {
      const parameters = { dryRun: true, ...(played.user !== '' && played) }
      const answer = await api.post<Fallible<{ dryRun: DryRun }>>('/explain', parameters, text)
      if (answer.error) throw new Error(answer.error.message)
      return answer.dryRun
    })
  const apply = (text: string): void =>
    trial.run(async () => ({ applied: (await api.post<{ t: number }>('/updates', {}, text)).t }))

  return (
    <div className="halves">
      <div className="stack">
        <Code
          title="Update"
          language={barql}
          examples={EXAMPLES}
          extension={linter(({ state }) => lint(state.doc), { delay: 200 })}
          run={dryRun}
        >
          {(text) => (
            <>
              <PlayedFields played={played} onChange={(next) => (setPlayed(next), trial.clear())} />
              <div className="row">
                <button className="primary" onClick={() => dryRun(text())}>
                  Dry run
                </button>
                <span className="quiet grow">Ctrl+Enter</span>
                <button disabled={played.user !== ''} onClick={() => apply(text())}>
                  Apply to the document
                </button>
              </div>
            </>
          )}
        </Code>
        <Panel title="Outcome">
          <Shown of={trial} idle={<Empty>A dry run shows what would change, and writes nothing.</Empty>}>
            {(outcome) => {
              if ('applied' in outcome)
                return (
                  <p className="good" role="status">
                    Applied as entry {number(outcome.applied)}.
                  </p>
                )
              return <DryRunView {...outcome} />
            }}
          </Shown>
        </Panel>
      </div>
      <Panel title="Explanation">
        <Shown of={{ value: explained }}>
          {(answer) => (answer.error ? <Failure error={answer.error} /> : <Explained {...answer} />)}
        </Shown>
      </Panel>
    </div>
  )
}

function Explained({ warnings, effect, pointUpdates, pointUpdateCount, requires }: Tried): ReactNode {
  return (
    <>
      {warnings.map((warning) => (
        <p key={warning} className="warning" role="status">
          {warning.split('`').map((part, index) => (index % 2 ? <code key={index}>{part}</code> : part))}
        </p>
      ))}
      {effect && (
        <p className="quiet">
          If you applied it now, replicas would get its effect, <code>{effect}</code>
        </p>
      )}
      <p className="quiet">The compactor sees {count(pointUpdateCount, 'point update')}.</p>
      {pointUpdateCount > 0 && (
        <Table
          label="Point updates"
          columns={['Point update', 'Target', 'Reads']}
          rows={pointUpdates}
          cells={({ barql, target, reads }) =>
            [barql, target, reads.join(', ') || 'nothing'].map((text) => <code>{text}</code>)
          }
        />
      )}
      {requires.length > 0 && (
        <p className="quiet">
          Its preconditions read <code>{requires.join(', ')}</code>
        </p>
      )}
    </>
  )
}

/** The server counts columns in characters, and the editor in UTF-16 units. */
function diagnostic(text: Text, { line = 1, column = 1, message }: Problem): Diagnostic {
  const { from, text: content } = text.line(Math.min(line, text.lines))
  const offset = Array.from(content)
    .slice(0, column - 1)
    .join('').length
  const [word] = /^\S*/.exec(content.slice(offset)) ?? ['']
  return { from: from + offset, to: from + offset + word.length, severity: 'error', message }
}
