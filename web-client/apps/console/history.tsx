// The time slider, and what can be done at the place where it stands.

import { type ReactNode, useState } from 'react'
import { number } from '../shared/format.js'
import { Empty, Panel } from '../shared/parts.js'
import { Shown, useAnswer } from './answers.js'
import type { Changes, Entry } from './api.js'
import { ChangesView, EntryView } from './entry.js'
import { Revoke } from './revoke.js'
import type { ScreenProps } from './screen.js'
import { Versions } from './versions.js'

export function History({ api, span, entry: named }: ScreenProps): ReactNode {
  /** Until it is moved, the slider follows the head. */
  const [chosen, choose] = useState(named ?? Infinity)
  const [isAgainstNow, setAgainstNow] = useState(false)
  const at = Math.max(span.earliest, Math.min(chosen, span.t))
  const [from, to] = isAgainstNow ? [at, span.t] : [Math.max(span.earliest, at - 1), at]

  const moment = useAnswer(async () => {
    const [changes, history] = await Promise.all([
      api.get<Changes>('/difference', { from, to }),
      at > span.earliest
        ? api.get<{ entries: Entry[] }>('/history', { from: at, to: at, explain: true })
        : undefined,
    ])
    return { changes, entry: history?.entries[0] }
  }, [from, to, at, span.t])

  return (
    <div className="halves wide-first">
      <Panel
        title="Time"
        aside={
          <select aria-label="Difference" onChange={({ target }) => setAgainstNow(target.value === 'now')}>
            <option value="entry">What this entry changed</option>
            <option value="now">What has changed since</option>
          </select>
        }
      >
        {span.t === span.earliest ? (
          <Empty>There is no history to move through.</Empty>
        ) : (
          <>
            <div className="row">
              <input
                className="grow"
                type="range"
                aria-label="Timestamp"
                min={span.earliest}
                max={span.t}
                value={at}
                onChange={({ target }) => choose(target.valueAsNumber)}
              />
              <input
                type="number"
                aria-label="Exact timestamp"
                min={span.earliest}
                max={span.t}
                value={Number.isFinite(chosen) ? chosen : at}
                onChange={({ target }) => choose(Math.trunc(target.valueAsNumber) || 0)}
              />
              <button disabled={chosen === Infinity} onClick={() => choose(Infinity)}>
                Now
              </button>
            </div>
            <Shown of={moment}>
              {({ changes, entry }) => (
                <>
                  {entry ? (
                    <EntryView entry={entry} />
                  ) : (
                    <p className="quiet">The history starts here, at {number(span.earliest)}.</p>
                  )}
                  <ChangesView {...changes} />
                </>
              )}
            </Shown>
          </>
        )}
      </Panel>
      <div className="stack">
        <Versions api={api} at={at} show={choose} />
        <Revoke api={api} at={at} first={named} />
      </div>
    </div>
  )
}
