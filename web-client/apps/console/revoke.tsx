// Revoking is always previewed first, and what is then revoked is what the preview chose.

import { type ReactNode, useEffect, useState } from 'react'
import { abridged, count, number } from '../shared/format.js'
import { Empty, Panel } from '../shared/parts.js'
import { Shown, useAction } from './answers.js'
import type { Api, Revocation } from './api.js'
import { Table } from './table.js'

const BLANK = { author: '', from: '', to: '' }

/** It begins with the preview of the entry that is `first`, if there is one. */
export function Revoke({ api, at, first }: { api: Api; at: number; first: number | undefined }): ReactNode {
  const [fields, setFields] = useState(BLANK)
  const action = useAction<Revocation & { request: object }>()
  const send = (request: object, dryRun: boolean): void =>
    action.run(async () => ({
      ...(await api.post<Revocation>('/revoke', { dryRun }, JSON.stringify(request))),
      request,
    }))

  function preview(chosen: typeof BLANK): void {
    setFields(chosen)
    const timestamp = (text: string): number | undefined => (text ? Number(text) : undefined)
    send({ author: chosen.author || undefined, from: timestamp(chosen.from), to: timestamp(chosen.to) }, true)
  }

  const previewOne = (t: number): void => preview({ author: '', from: `${t}`, to: `${t}` })
  useEffect(() => void (first && previewOne(first)), [])

  const field = (name: keyof typeof BLANK, label: string): ReactNode => (
    <label className="field">
      {label}
      <input
        type={name === 'author' ? 'text' : 'number'}
        value={fields[name]}
        onChange={({ target }) => (setFields({ ...fields, [name]: target.value }), action.clear())}
      />
    </label>
  )

  return (
    <Panel
      title="Revoke"
      aside={
        <button className="small" disabled={at === 0} onClick={() => previewOne(at)}>
          Try entry {number(at)}
        </button>
      }
    >
      <form className="fields" onSubmit={(event) => (event.preventDefault(), preview(fields))}>
        {field('author', 'Author')}
        {field('from', 'From')}
        {field('to', 'To')}
        <button disabled={!Object.values(fields).some(Boolean)}>Preview</button>
      </form>
      <Shown
        of={action}
        idle={<Empty>Take entries out of the past. Later ones run again without them.</Empty>}
      >
        {({ revoked, dropped, droppedCount, difference, dryRun, request }) => {
          const entries = count(
            revoked.reduce((sum, [first, last]) => sum + last - first + 1, 0),
            'entry',
            'entries',
          )
          if (revoked.length === 0) return <Empty>No entry matches that is not revoked already.</Empty>
          return (
            <>
              <p role="status">
                {dryRun ? `Revoking ${entries} would change:` : `Revoked ${entries}, which changed:`}
              </p>
              <pre className="sunken">{difference === 'id' ? 'nothing' : abridged(difference, 2000)}</pre>
              {droppedCount > 0 && (
                <>
                  <p>Without them, {count(droppedCount, 'later entry fails', 'later entries fail')}:</p>
                  <Table
                    label="Dropped entries"
                    columns={['Entry', 'Author', 'Why']}
                    rows={dropped}
                    cells={({ t, author, error }) => [
                      number(t),
                      <code>{author}</code>,
                      <code>{error.message}</code>,
                    ]}
                  />
                </>
              )}
              {dryRun && (
                <button
                  className="danger"
                  onClick={() => send({ ...request, to: revoked.at(-1)?.[1] }, false)}
                >
                  Revoke {entries}
                </button>
              )}
            </>
          )
        }}
      </Shown>
    </Panel>
  )
}
