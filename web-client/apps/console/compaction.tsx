// The screen that shows what compactions did, and runs one.

import { type ReactNode, useState } from 'react'
import { bytes, count, number } from '../shared/format.js'
import { Empty, Failure, Panel } from '../shared/parts.js'
import { Shown, useAction, useAnswer } from './answers.js'
import type { Report } from './api.js'
import { LogPicture } from './log-picture.js'
import type { ScreenProps } from './screen.js'
import { Table } from './table.js'

export function Compaction({ api }: ScreenProps): ReactNode {
  const recent = useAnswer(() => api.get<{ compactions: Report[] }>('/compactions'), [], 3000)
  const action = useAction<Report>()
  const [picked, pick] = useState<Report>()
  const reports = recent.value?.compactions.filter(({ since, t }) => since < t) ?? []
  const run = (dryRun: boolean): void => (pick(undefined), action.run(() => api.post('/compact', { dryRun })))
  const shown = picked ?? action.value ?? (action.isBusy ? undefined : reports.at(-1))
  return (
    <>
      <div className="row">
        <button className="primary" onClick={() => run(true)}>
          Preview a compaction
        </button>
        <button onClick={() => run(false)}>Compact now</button>
        <span className="grow" />
        {reports.length > 0 && <span className="quiet">Recent runs, up to entry</span>}
        {reports.map((report, index) => (
          <button key={index} className="small" onClick={() => pick(report)}>
            {number(report.t)}
          </button>
        ))}
      </div>
      <Shown
        of={{ value: shown, error: action.error ?? recent.error, isBusy: action.isBusy || !recent.value }}
        idle={
          <Empty>The compactor has not run since this document was loaded. Preview what it would do.</Empty>
        }
      >
        {(report) =>
          report.since < report.t ? (
            <ReportView report={report} />
          ) : (
            <Empty>There is nothing to compact.</Empty>
          )
        }
      </Shown>
    </>
  )
}

function ReportView({ report }: { report: Report }): ReactNode {
  const { before, after, reasons, reasonsOmitted, dropped } = report
  return (
    <>
      <Panel title={report.dryRun ? 'The log, as compaction would leave it' : 'The log, before and after'}>
        <Failure
          error={dropped ? { message: `The plan failed its check, and was dropped: ${dropped}` } : undefined}
        />
        <dl className="figures">
          <div>
            <dt>Entries</dt>
            <dd>
              {number(before.entries)} → {number(after.entries)}
            </dd>
          </div>
          <div>
            <dt>Size</dt>
            <dd>
              {bytes(before.bytes)} → {bytes(after.bytes)}
            </dd>
          </div>
        </dl>
        <LogPicture report={report} />
      </Panel>
      <Panel
        title="Why"
        aside={
          reasonsOmitted > 0 && (
            <span className="quiet">
              {count(reasonsOmitted, 'earlier rewrite is', 'earlier rewrites are')} not listed
            </span>
          )
        }
      >
        {reasons.length === 0 ? (
          <Empty>No entry could be rewritten.</Empty>
        ) : (
          <Table
            label="Rewrites"
            columns={['Entry', 'Rule', 'Target', 'Reason', 'Query']}
            rows={reasons}
            cells={(reason) => [
              number(reason.entries[0] ?? 0),
              <span className={`tag ${reason.rule}`}>{reason.rule}</span>,
              <code>{reason.target}</code>,
              inWords(reason),
              <code>{reason.query}</code>,
            ]}
          />
        )}
      </Panel>
    </>
  )
}

function inWords({ rule, entries: [, other] }: Report['reasons'][number]): string {
  const later = other === undefined ? 'A later entry' : `Entry ${number(other)}`
  return {
    resolve: 'Replaced by the value that it produced',
    delete: `${later} overwrites it before anything reads it`,
    compose: `${later} absorbs it, since it commutes with all in between`,
    checkpoint: 'The log up to here is past the horizon, and became a snapshot',
  }[rule]
}
