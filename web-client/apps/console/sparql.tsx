// The screen for queries.

import { sparql } from '@codemirror/legacy-modes/mode/sparql'
import { type ReactNode, useState } from 'react'
import conflicts from '../../../sparql/queries/examples/conflicts.rq'
import hottestPaths from '../../../sparql/queries/examples/hottest-paths.rq'
import whoWrote from '../../../sparql/queries/examples/who-wrote.rq'
import { abridged, count, number } from '../shared/format.js'
import { Empty, Panel } from '../shared/parts.js'
import { Shown, useAction } from './answers.js'
import { BarChart } from './bar-chart.js'
import { Code } from './code.js'
import { isNumeric, type Results, toCsv, toResults } from './results.js'
import type { ScreenProps } from './screen.js'
import { Table } from './table.js'

const EXAMPLES = { 'Hottest paths': hottestPaths, 'Who wrote this': whoWrote, Conflicts: conflicts }
/** With no range given, a query covers this many of the latest entries. */
const LATEST = 5000

export function Sparql({ api, span }: ScreenProps): ReactNode {
  const [range, setRange] = useState({ from: '', to: '' })
  const [isCompacted, setCompacted] = useState(false)
  const query = useAction<Results | string>()
  const to = range.to ? Number(range.to) : span.t
  const from = range.from ? Number(range.from) : isCompacted ? 1 : Math.max(span.earliest, to - LATEST) + 1

  const run = (text: string): void =>
    query.run(async () => {
      const response = await api.send(
        'POST',
        '/sparql',
        { from, to: range.to, log: isCompacted ? 'compacted' : '' },
        text,
      )
      return response.headers.get('content-type')?.includes('json')
        ? toResults(await response.json())
        : response.text()
    })

  const bound = (name: 'from' | 'to', label: string, otherwise: number): ReactNode => (
    <label>
      {label}
      <input
        type="number"
        placeholder={String(otherwise)}
        value={range[name]}
        onChange={({ target }) => setRange({ ...range, [name]: target.value })}
      />
    </label>
  )

  return (
    <div className="halves">
      <Code title="Query" language={sparql} examples={EXAMPLES} run={run}>
        {(text) => (
          <div className="row">
            <button className="primary" onClick={() => run(text())}>
              Run
            </button>
            {bound('from', 'From', from)}
            {bound('to', 'to', to)}
            <label>
              <input type="checkbox" onChange={({ target }) => setCompacted(target.checked)} /> Compacted log
            </label>
          </div>
        )}
      </Code>
      <Panel title="Results">
        <Shown
          of={query}
          idle={
            <Empty>
              Run a query to ask about entries {number(Math.min(from, to))} to {number(to)}.
            </Empty>
          }
        >
          {(results) =>
            typeof results === 'string' ? (
              <pre className="sunken">{abridged(results, 100_000) || 'No triples'}</pre>
            ) : (
              <ResultsView results={results} />
            )
          }
        </Shown>
      </Panel>
    </div>
  )
}

function ResultsView({ results }: { results: Results }): ReactNode {
  const { columns, rows } = results
  if (rows.length === 0) return <Empty>Nothing matches.</Empty>
  // Counts are a label followed by a number.
  const isCounts = rows.every(([label, amount]) => !isNumeric(label) && isNumeric(amount))

  function download(): void {
    const href = URL.createObjectURL(new Blob(['\ufeff', toCsv(results)], { type: 'text/csv' }))
    Object.assign(document.createElement('a'), { href, download: 'results.csv' }).click()
    URL.revokeObjectURL(href)
  }

  return (
    <>
      <div className="row">
        <span className="quiet grow">{count(rows.length, 'row')}</span>
        <button className="small" onClick={download}>
          Download CSV
        </button>
      </div>
      {isCounts && <BarChart results={results} />}
      <Table
        label="Results"
        columns={columns}
        rows={rows}
        cells={(row) => row.map((term) => <code>{abridged(term?.value ?? '')}</code>)}
      />
    </>
  )
}
