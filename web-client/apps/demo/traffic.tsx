// The BarQL going by, and what the last catch-up cost.

import type { CatchUp, Entry } from 'laasie'
import { print } from 'laasie/print'
import { type ReactNode, useEffect, useState } from 'react'
import { abridged, bytes, count } from '../shared/format.js'
import { Empty, Panel } from '../shared/parts.js'
import type { Board } from './board.js'

const SHOWN = 6

export function Traffic({ board }: { board: Board }): ReactNode {
  const [entries, setEntries] = useState<Entry[]>([])
  const [catchUp, setCatchUp] = useState<CatchUp>()
  useEffect(
    () => board.on('entry', (entry) => setEntries((older) => [entry, ...older].slice(0, SHOWN))),
    [board],
  )
  useEffect(() => board.on('catchUp', setCatchUp), [board])

  return (
    <Panel title="On the wire" aside={catchUp && <p className="quiet">Last catch-up: {cost(catchUp)}</p>}>
      {entries.length === 0 && <Empty>Each change shows here as the BarQL that was sent.</Empty>}
      <ol className="traffic">
        {entries.map(({ timestamp, tree, isOwn }, index) => (
          <li key={index}>
            <span className="quiet">
              {timestamp} · {isOwn ? 'you' : 'them'}
            </span>
            <code>{abridged(print(tree))}</code>
          </li>
        ))}
      </ol>
    </Panel>
  )
}

function cost(catchUp: CatchUp): string {
  const what = catchUp.kind === 'snapshot' ? 'a snapshot' : count(catchUp.entries, 'entry', 'entries')
  return `${what} in ${bytes(catchUp.bytes)}`
}
