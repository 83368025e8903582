// A table of rows.

import { type ReactNode, useState } from 'react'
import { number } from '../shared/format.js'

const PAGE = 25

interface Props<T> {
  readonly label: string
  readonly columns: readonly string[]
  readonly rows: readonly T[]
  readonly cells: (row: T) => ReactNode[]
}

/** Shows its rows a page at a time, and scrolls sideways on a narrow screen. */
export function Table<T>({ label, columns, rows, cells }: Props<T>): ReactNode {
  const [page, pager] = usePage(rows, PAGE)
  return (
    <>
      <div className="table" tabIndex={0} role="group" aria-label={label}>
        <table>
          <thead>
            <tr>
              {columns.map((column, index) => (
                <th key={index} scope="col">
                  {column}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {page.map((row, index) => (
              <tr key={index}>
                {cells(row).map((cell, index) => (
                  <td key={index}>{cell}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {pager}
    </>
  )
}

/** One page of the items, and the buttons that turn it. */
export function usePage<T>(items: readonly T[], size: number): [readonly T[], ReactNode] {
  const [wanted, setStart] = useState(0)
  const start = wanted < items.length ? wanted : 0
  const end = Math.min(start + size, items.length)
  const pager = items.length > size && (
    <div className="row quiet">
      <button className="small" disabled={start === 0} onClick={() => setStart(start - size)}>
        Previous
      </button>
      <button className="small" disabled={end === items.length} onClick={() => setStart(end)}>
        Next
      </button>
      {number(start + 1)} to {number(end)} of {number(items.length)}
    </div>
  )
  return [items.slice(start, end), pager]
}
