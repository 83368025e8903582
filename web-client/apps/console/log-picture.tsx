// A compaction's window, with a lane for each thing that it did. Time runs left to right.

import type { ReactNode } from 'react'
import { number } from '../shared/format.js'
import type { Ranges, Report } from './api.js'

export function LogPicture({ report }: { report: Report }): ReactNode {
  const { since, t, spread } = report

  /** How many of the timestamps lie in each part. A replica at `since` shows in the first. */
  function parts(ranges: Ranges): number[] {
    return spread.before.map((_, part) => {
      const [low, high] = [
        part === 0 ? since : since + part * spread.width + 1,
        since + (part + 1) * spread.width,
      ]
      return ranges.reduce(
        (sum, [first, last]) => sum + Math.max(0, Math.min(last, high) - Math.max(first, low) + 1),
        0,
      )
    })
  }

  const lanes: [title: string, className: string, counts: number[], meaning: string][] = [
    ['Before', 'before', spread.before, 'entries'],
    ['Resolved', 'resolve', spread.resolve, 'writes made constant'],
    ['Deleted', 'delete', spread.delete, 'overwritten writes'],
    ['Composed', 'compose', spread.compose, 'folded into later ones'],
    ['After', 'after', spread.after, 'entries'],
    ['Protected', 'protected', parts(report.protected), 'that a replica may be at'],
    ['Holes', 'holes', parts(report.holes), 'not to be replayed from'],
  ]
  return (
    <div className="picture">
      {lanes.map(([title, className, counts, meaning]) => (
        <div key={title} className="lane">
          <b>{title}</b>
          <div className={`parts ${className}`} aria-hidden>
            {counts.map((count, part) => (
              <i key={part} style={{ height: count && `${25 + 75 * Math.min(1, count / spread.width)}%` }} />
            ))}
          </div>
          <span className="quiet">
            {number(counts.reduce((a, b) => a + b, 0))} {meaning}
          </span>
        </div>
      ))}
      <div className="lane quiet">
        <p className="axis">
          <span>entry {number(since + 1)}</span>
          <span>{number(t)}</span>
        </p>
      </div>
    </div>
  )
}
