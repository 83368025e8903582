// The screen that follows a document's state, replicas and latest entries.

import type { ReactNode } from 'react'
import { count, time } from '../shared/format.js'
import { Empty, Panel } from '../shared/parts.js'
import { Shown, useAnswer } from './answers.js'
import type { Entry, Replicas } from './api.js'
import { EntryView } from './entry.js'
import type { ScreenProps } from './screen.js'
import { Table } from './table.js'
import { StateTree } from './tree.js'

const LATEST = 12

export function Live({ client, api, name, span }: ScreenProps): ReactNode {
  const from = Math.max(span.earliest, span.t - LATEST) + 1
  const log = useAnswer(
    () => api.get<{ entries: Entry[] }>('/history', { from, limit: LATEST, explain: true }),
    [span.t],
  )
  const replicas = useAnswer(() => api.get<Replicas>('/replicas'), [], 2000)
  return (
    <div className="halves">
      <div className="stack">
        <StateTree client={client} name={name} />
        <Panel
          title="Replicas"
          aside={<span className="quiet">This console is one of {replicas.value?.count ?? 'them'}</span>}
        >
          <Shown of={replicas}>
            {({ t, replicas }) => (
              <Table
                label="Replicas"
                columns={['Who', 'Status', 'Behind by']}
                rows={replicas}
                cells={(replica) => [
                  replica.user ?? <code>{replica.id}</code>,
                  replica.connected ? <span className="good">Connected</span> : `Left ${time(replica.seen)}`,
                  count(Math.max(0, t - replica.t), 'entry', 'entries'),
                ]}
              />
            )}
          </Shown>
        </Panel>
      </div>
      <Panel title="Latest entries" aside={<span className="quiet">Newest first</span>}>
        <Shown of={log}>
          {({ entries }) =>
            entries.length === 0 ? (
              <Empty>Entries show here as they are written.</Empty>
            ) : (
              <ol className="log">
                {entries.toReversed().map((entry) => (
                  <li key={entry.t}>
                    <EntryView entry={entry} />
                  </li>
                ))}
              </ol>
            )
          }
        </Shown>
      </Panel>
    </div>
  )
}
