// The live state. Only what is unfolded is drawn, a page at a time, so its size does not matter.

import type { Client } from 'laasie'
import { type ReactNode, useEffect, useMemo, useState } from 'react'
import { abridged, count } from '../shared/format.js'
import { Empty, Panel } from '../shared/parts.js'
import { type Answer, Shown } from './answers.js'
import { usePage } from './table.js'

const PAGE = 25
/** A state is taken at most this often, and less often if taking it is slow. */
const REST_MS = 250

type Members = Readonly<Record<string, unknown>>

function useLiveState(client: Client, name: string): Answer<Members> {
  const [answer, setAnswer] = useState<Answer<Members>>({})
  useEffect(() => {
    const doc = client.open<Members>(name)
    let timer: ReturnType<typeof setTimeout>
    const take = (): void => {
      const [started, value] = [performance.now(), doc.state]
      setAnswer((last) => (last.value === value ? last : { value }))
      timer = setTimeout(take, REST_MS + 10 * (performance.now() - started))
    }
    doc.on('error', (error) => (clearTimeout(timer), setAnswer({ error })))
    doc.on('catchUp', () => (clearTimeout(timer), take()))
    return (): void => {
      clearTimeout(timer)
      doc.close()
    }
  }, [client, name])
  return answer
}

export function StateTree({ client, name }: { client: Client; name: string }): ReactNode {
  return (
    <Panel title="State">
      <Shown of={useLiveState(client, name)}>{(state) => <Branches members={state} isRoot />}</Shown>
    </Panel>
  )
}

function Branches({ members, isRoot = false }: { members: Members; isRoot?: boolean }): ReactNode {
  const [filter, setFilter] = useState('')
  const keys = useMemo(() => Object.keys(members), [members])
  const found = useMemo(() => (filter ? keys.filter((key) => key.includes(filter)) : keys), [keys, filter])
  const [page, pager] = usePage(found, PAGE)
  if (isRoot && keys.length === 0) return <Empty>This document is empty.</Empty>
  return (
    <div className="tree">
      {(keys.length > PAGE || filter) && (
        <input
          type="search"
          aria-label="Find a key"
          placeholder={`Find among ${count(keys.length, 'key')}`}
          value={filter}
          onChange={({ target }) => setFilter(target.value)}
        />
      )}
      <ul>
        {page.map((key) => (
          <Branch key={key} name={key} value={members[key]} startsOpen={isRoot && keys.length < 5} />
        ))}
      </ul>
      {filter && found.length === 0 && <p className="quiet">No key has that in it.</p>}
      {pager}
    </div>
  )
}

function Branch({
  name,
  value,
  startsOpen,
}: {
  name: string
  value: unknown
  startsOpen: boolean
}): ReactNode {
  const [isOpen, setOpen] = useState(startsOpen)
  const label = <code className="key">{abridged(name)}</code>
  if (typeof value !== 'object' || value === null) {
    return (
      <li className="leaf">
        {label} <code className={typeof value}>{abridged(JSON.stringify(value), 2000)}</code>
      </li>
    )
  }
  return (
    <li>
      <details
        open={isOpen}
        onToggle={(event) => event.target === event.currentTarget && setOpen(event.currentTarget.open)}
      >
        <summary>
          {label} <span className="quiet">{Array.isArray(value) ? count(value.length, 'item') : '{…}'}</span>
        </summary>
        {isOpen && <Branches members={value as Members} />}
      </details>
    </li>
  )
}
