// The screen for queries.

import { sparql } from '@codemirror/legacy-modes/mode/sparql'
import { type ReactNode, useState } from 'react'
import conflicts from '../../../sparql/queries/examples/conflicts.rq'
import highPrices from '../../../sparql/queries/examples/high-prices.rq'
import hottestPaths from '../../../sparql/queries/examples/hottest-paths.rq'
import touchedToday from '../../../sparql/queries/examples/touched-today.rq'
import whoWrote from '../../../sparql/queries/examples/who-wrote.rq'
import { download } from '../shared/download.js'
import { abridged, count } from '../shared/format.js'
import { Empty, Panel } from '../shared/parts.js'
import { Shown, useAction } from './answers.js'
import type { Api } from './api.js'
import { BarChart } from './bar-chart.js'
import { Code } from './code.js'
import { isNumeric, type Results, toCsv, toResults } from './results.js'
import type { ScreenProps } from './screen.js'
import { Table } from './table.js'

const EXAMPLES = {
  'Hottest paths': hottestPaths,
  'Who wrote this': whoWrote,
  Conflicts: conflicts,
  'High prices': highPrices,
}

export function Sparql({ api, name }: ScreenProps): ReactNode {
  return (
    <Queries
      api={api}
      examples={EXAMPLES}
      idle={
        <>
          Run a query to ask about the history of {name}, or <a href="#//sparql">query several documents</a>.
        </>
      }
    />
  )
}

export function SparqlAcrossDocuments({ api }: { api: Api }): ReactNode {
  return (
    <>
      <div>
        <a className="quiet" href="#/">
          ← Documents
        </a>
        <h1>Query across documents</h1>
      </div>
      <Queries
        api={api.root()}
        examples={{ 'Touched today': touchedToday, 'High prices': highPrices, 'Hottest paths': hottestPaths }}
        idle="Run a query to ask about every document whose name fits the pattern. A * stands for any characters."
        isAcrossDocuments
      />
    </>
  )
}

interface Props {
  readonly api: Api
  readonly examples: Readonly<Record<string, string>>
  readonly idle: ReactNode
  readonly isAcrossDocuments?: boolean
}

function Queries({ api, examples, idle, isAcrossDocuments }: Props): ReactNode {
  const [scope, setScope] = useState({ docs: '', from: '', to: '', log: '' })
  const query = useAction<Results | string>()

  const run = (text: string): void =>
    query.run(async () => {
      const response = await api.send('POST', '/sparql', scope, text)
      return response.headers.get('content-type')?.includes('json')
        ? toResults(await response.json())
        : response.text()
    })

  const field = (name: keyof typeof scope, label: string, type: string, placeholder: string): ReactNode => (
    <label>
      {label}
      <input
        type={type}
        placeholder={placeholder}
        value={scope[name]}
        onChange={({ target }) => setScope({ ...scope, [name]: target.value })}
      />
    </label>
  )

  return (
    <div className="halves">
      <Code title="Query" language={sparql} examples={examples} run={run}>
        {(text) => (
          <div className="row">
            <button className="primary" onClick={() => run(text())}>
              Run
            </button>
            {isAcrossDocuments ? (
              field('docs', 'Documents', 'text', '*')
            ) : (
              <>
                {field('from', 'From', 'number', 'first')}
                {field('to', 'to', 'number', 'last')}
              </>
            )}
            <label>
              <input
                type="checkbox"
                onChange={({ target }) => setScope({ ...scope, log: target.checked ? 'compacted' : '' })}
              />{' '}
              Compacted log
            </label>
          </div>
        )}
      </Code>
      <Panel title="Results">
        <Shown of={query} idle={<Empty>{idle}</Empty>}>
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

  return (
    <>
      <div className="row">
        <span className="quiet grow">{count(rows.length, 'row')}</span>
        <button
          className="small"
          onClick={() => download('results.csv', `\ufeff${toCsv(results)}`, 'text/csv')}
        >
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
