// The automata: what each has found and what it waits for, across the documents and within one.

import type { ReactNode } from 'react'
import { abridged, count, number, time } from '../shared/format.js'
import { Empty, Failure, Panel } from '../shared/parts.js'
import { Shown, useAction, useAnswer } from './answers.js'
import type { Api, Automaton, Resident, Standing } from './api.js'
import type { ScreenProps } from './screen.js'
import { Table } from './table.js'

export function Automata({ api }: { api: Api }): ReactNode {
  const answer = useAnswer(() => api.get<{ automata: Automaton[] }>('/automata'), [], 2000)
  return (
    <>
      <div>
        <a className="quiet" href="#/">
          ← Documents
        </a>
        <h1>Automata</h1>
      </div>
      <Shown of={answer}>
        {({ automata }) =>
          automata.length === 0 ? (
            <None>This server has no automata.</None>
          ) : (
            automata.map((automaton) => <Summary key={automaton.name} automaton={automaton} />)
          )
        }
      </Shown>
    </>
  )
}

function None({ children }: { children: string }): ReactNode {
  return (
    <div className="panel">
      <Empty>
        {children} Each is an <code>[[automata]]</code> table in the settings.
      </Empty>
    </div>
  )
}

function Summary({ automaton }: { automaton: Automaton }): ReactNode {
  const { name, docs, language, warnings, running, timers, violations, errors, stopped, documents } =
    automaton
  const isAMonitor = language === 'daut'
  const figures = [isAMonitor ? count(violations, 'violation') : count(timers, 'pending timer')]
  if (errors > 0) figures.push(count(errors, 'error'))
  if (stopped > 0) figures.push(`stopped in ${count(stopped, 'document')}`)
  return (
    <Panel title={name} aside={<span role="status">{figures.join(', ')}</span>}>
      <p className="quiet">
        A {isAMonitor ? 'monitor' : 'trigger'} for <code>{docs}</code>, at work in{' '}
        {count(running, 'document')}
      </p>
      {warnings.map((warning) => (
        <p key={warning} className="warning">
          {warning}
        </p>
      ))}
      {documents.length > 0 && (
        <Table
          label={`Documents of ${name}`}
          columns={[
            'Document',
            'Seen up to',
            ...(isAMonitor ? ['Violations'] : ['Timers', 'Next timer']),
            'Errors',
            'State',
          ]}
          rows={documents}
          cells={(it) => [
            <a href={`#/${encodeURIComponent(it.doc)}/automata`}>{it.doc}</a>,
            number(it.t),
            ...(isAMonitor
              ? [number(it.violations)]
              : [number(it.timerCount), it.nextTimer && time(it.nextTimer)]),
            number(it.errors),
            stateOf(it),
          ]}
        />
      )}
    </Panel>
  )
}

function stateOf({ stopped, waitsFor, outboxes }: Standing): string {
  if (stopped !== null) return 'Stopped'
  if (waitsFor !== null) return `Waiting for the webhook ${waitsFor}`
  return outboxes.some(({ error }) => error !== null) ? 'Running, but a webhook fails' : 'Running'
}

export function AutomataOfADocument({ api, name }: ScreenProps): ReactNode {
  const answer = useAnswer(() => api.get<{ automata: Resident[] }>('/automata'), [], 1000)
  return (
    <Shown of={answer}>
      {({ automata }) =>
        automata.length === 0 ? (
          <None>No automaton is at work in this document.</None>
        ) : (
          automata.map((it) => (
            <One key={it.name} api={api.at('automata', it.name)} document={name} resident={it} />
          ))
        )
      }
    </Shown>
  )
}

function One({ api, document, resident }: { api: Api; document: string; resident: Resident }): ReactNode {
  const { name, t, stopped, outboxes, findings, violations, errors, timers, timerCount, hot } = resident
  const resume = useAction()
  const lists = [findings, timers, hot]
  return (
    <Panel
      title={name}
      aside={<span role="status">{`${stateOf(resident)}, and has seen up to entry ${number(t)}`}</span>}
    >
      <Failure error={stopped === null ? undefined : { message: `It was stopped, because ${stopped}.` }}>
        <button
          className="small"
          disabled={resume.isBusy}
          onClick={() => resume.run(() => api.post('/resume'))}
        >
          Resume
        </button>
      </Failure>
      <Failure error={resume.error} />
      {outboxes.map(({ webhook, waiting, error }) => (
        <p key={webhook} className={error ? 'warning' : 'quiet'}>
          The webhook {webhook} has {count(waiting, 'output')} waiting{error && `, because ${error}`}
        </p>
      ))}
      {lists.every((list) => list.length === 0) && (
        <Empty>It has found nothing wrong, and waits for nothing.</Empty>
      )}
      {findings.length > 0 && (
        <>
          <h3>
            {[violations && count(violations, 'violation'), errors && count(errors, 'error')]
              .filter(Boolean)
              .join(' and ')}
          </h3>
          <Table
            label={`Violations and errors of ${name}`}
            columns={['Entry', 'Author', 'Time', 'What happened', 'Action']}
            rows={findings}
            cells={(finding) => [
              finding.t === null ? 'None' : number(finding.t),
              finding.author && <code>{finding.author}</code>,
              time(finding.time),
              <span className="prose">{abridged(finding.value.message)}</span>,
              finding.t !== null && (
                <a href={`#/${encodeURIComponent(document)}/history/${finding.t}`}>Preview its revoke</a>
              ),
            ]}
          />
        </>
      )}
      {timers.length > 0 && (
        <>
          <h3>{count(timerCount, 'pending timer')}</h3>
          <Table
            label={`Timers of ${name}`}
            columns={['Due', 'Group', 'Line of the program']}
            rows={timers}
            cells={(timer) => [
              time(timer.time),
              <code>{abridged(timer.group.map((part) => JSON.stringify(part)).join(', '))}</code>,
              timer.line,
            ]}
          />
        </>
      )}
      {hot.length > 0 && (
        <>
          <h3>Hot states</h3>
          <Table
            label={`Hot states of ${name}`}
            columns={['Monitor', 'State']}
            rows={hot}
            cells={({ monitor, state }) => [monitor, <code>{state}</code>]}
          />
        </>
      )}
    </Panel>
  )
}
