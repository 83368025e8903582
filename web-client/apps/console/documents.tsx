// The list of documents.

import { type ReactNode, useRef, useState } from 'react'
import { bytes, number, time } from '../shared/format.js'
import { Empty } from '../shared/parts.js'
import { Shown, useAnswer } from './answers.js'
import type { Api, Listing } from './api.js'
import { Table } from './table.js'

const address = (name: string): string => `#/${encodeURIComponent(name)}`

export function Documents({ api }: { api: Api }): ReactNode {
  /** The last name of each page before this one. */
  const [passed, setPassed] = useState<string[]>([])
  const last = useRef({ at: 0, heads: new Map<string, number>() })

  async function list(): Promise<Listing & { rates: Map<string, number> }> {
    const listing = await api.get<Listing>('', { after: passed.at(-1), limit: 25 })
    const [before, at] = [last.current, performance.now()]
    last.current = { at, heads: new Map(listing.documents.map(({ name, t }) => [name, t])) }
    const rates = listing.documents.map(({ name, t }): [string, number] => [
      name,
      (1000 * Math.max(0, t - (before.heads.get(name) ?? t))) / (at - before.at),
    ])
    return { ...listing, rates: new Map(rates) }
  }

  return (
    <>
      <div className="row">
        <h1 className="grow">Documents</h1>
        <a className="button" href="#//webhooks">
          Webhooks
        </a>
        <a className="button" href="#//automata">
          Automata
        </a>
        <a className="button" href="#//sparql">
          Query across documents
        </a>
        <form className="row" action={(form) => void (location.hash = address(form.get('name') as string))}>
          <input name="name" aria-label="Document name" placeholder="Open by name" required />
          <button>Open</button>
        </form>
      </div>
      <div className="panel">
        <Shown of={useAnswer(list, [passed], 2000)}>
          {({ documents, next, rates }) => (
            <>
              {documents.length === 0 ? (
                <Empty>
                  No document has been written yet. Add a card to <a href="./">the demo board</a>, and it will
                  show here.
                </Empty>
              ) : (
                <Table
                  label="Documents"
                  columns={['Name', 'Size', 'Entries', 'Per second', 'Connected', 'Last written']}
                  rows={documents}
                  cells={(document) => [
                    <a href={address(document.name)}>{document.name}</a>,
                    bytes(document.size),
                    number(document.t),
                    (rates.get(document.name) ?? 0).toFixed(1),
                    number(document.connected),
                    time(document.time),
                  ]}
                />
              )}
              {(next !== null || passed.length > 0) && (
                <div className="row">
                  <button
                    className="small"
                    disabled={passed.length === 0}
                    onClick={() => setPassed(passed.slice(0, -1))}
                  >
                    Previous
                  </button>
                  <button
                    className="small"
                    disabled={next === null}
                    onClick={() => next && next !== passed.at(-1) && setPassed([...passed, next])}
                  >
                    Next
                  </button>
                </div>
              )}
            </>
          )}
        </Shown>
      </div>
    </>
  )
}
