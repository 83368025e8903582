// An entry with its point updates, and the changes between two states.

import type { ReactNode } from 'react'
import { count, number, time } from '../shared/format.js'
import { Empty } from '../shared/parts.js'
import type { Changes, Entry } from './api.js'
import { Table } from './table.js'

const MOST_POINT_UPDATES = 6

export function EntryView({ entry }: { entry: Entry }): ReactNode {
  const { pointUpdates, pointUpdateCount } = entry.explanation
  return (
    <div className="entry">
      <p className="row quiet">
        <b>{number(entry.t)}</b>
        <span className="grow">{entry.author}</span>
        {entry.revoked && <span className="tag bad">Revoked by {entry.revoked.by}</span>}
        {entry.dropped && <span className="tag bad">Dropped</span>}
        {entry.revokes && <span className="tag">Revocation</span>}
        {time(entry.time)}
      </p>
      <code>{entry.barql}</code>
      {entry.effect && (
        <p className="quiet">
          Its effect was <code>{entry.effect}</code>
        </p>
      )}
      <ul className="row" aria-label="Point updates">
        {pointUpdates.slice(0, MOST_POINT_UPDATES).map(({ target, combiner }, index) => (
          <li key={index} className="tag">
            <code>
              {target} <b>{combiner}</b>
            </code>
          </li>
        ))}
        {pointUpdateCount > MOST_POINT_UPDATES && (
          <li className="quiet">and {number(pointUpdateCount - MOST_POINT_UPDATES)} more</li>
        )}
      </ul>
    </div>
  )
}

export function ChangesView({ changes, changeCount }: Changes): ReactNode {
  if (changeCount === 0) return <Empty>Nothing changes.</Empty>
  const shown = (json: string, className: string): ReactNode =>
    json === 'null' ? <span className="quiet">nothing</span> : <code className={className}>{json}</code>
  return (
    <>
      <Table
        label="Changes"
        columns={['Path', 'Before', 'After']}
        rows={changes}
        cells={({ path, before, after }) => [<code>{path}</code>, shown(before, 'bad'), shown(after, 'good')]}
      />
      {changeCount > changes.length && (
        <p className="quiet">These are the first of {count(changeCount, 'change')}.</p>
      )}
    </>
  )
}
