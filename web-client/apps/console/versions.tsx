// A document's named versions.

import { type ReactNode, useState } from 'react'
import { number } from '../shared/format.js'
import { Empty, Failure, Panel } from '../shared/parts.js'
import { Shown, useAction, useAnswer } from './answers.js'
import type { Api, Version } from './api.js'
import { Table } from './table.js'

/** Each action that asks before it acts, with its method and route. */
const REQUESTS = { Restore: ['POST', '/restore'], Delete: ['DELETE', ''] } as const

type Verb = keyof typeof REQUESTS

export function Versions({ api, at, show }: { api: Api; at: number; show: (t: number) => void }): ReactNode {
  const action = useAction<Response>()
  const versions = useAnswer(() => api.get<{ versions: Version[] }>('/versions'), [action.value])
  const [asked, ask] = useState<{ verb: Verb; name: string }>()

  function confirm(verb: Verb, name: string): void {
    const [method, route] = REQUESTS[verb]
    ask(undefined)
    action.run(() => api.at('versions', name).send(method, route))
    if (verb === 'Restore') show(Infinity)
  }

  return (
    <Panel title="Versions">
      <form
        className="row"
        action={(form) =>
          action.run(() => api.at('versions', form.get('name') as string).send('PUT', '', { at }))
        }
      >
        <input
          className="grow"
          name="name"
          aria-label="Version name"
          placeholder={`Name the state at ${number(at)}`}
          required
        />
        <button>Save</button>
      </form>
      <Failure error={action.error} />
      {asked && (
        <div className="row question">
          <span className="grow">
            {asked.verb === 'Restore'
              ? `Replace the document with “${asked.name}”? Its history stays.`
              : `Delete “${asked.name}” for good?`}
          </span>
          <button className="small danger" onClick={() => confirm(asked.verb, asked.name)}>
            Yes, {asked.verb.toLowerCase()}
          </button>
          <button className="small" onClick={() => ask(undefined)} autoFocus>
            Cancel
          </button>
        </div>
      )}
      <Shown of={versions}>
        {({ versions }) =>
          versions.length === 0 ? (
            <Empty>A named version outlives the history, and can be restored.</Empty>
          ) : (
            <Table
              label="Versions"
              columns={['Name', 'At', 'Actions']}
              rows={versions.toReversed()}
              cells={({ name, t }) => [
                name,
                <button className="small" title="Move the slider here" onClick={() => show(t)}>
                  {number(t)}
                </button>,
                <div className="row">
                  {(['Restore', 'Delete'] as const).map((verb) => (
                    <button key={verb} className="small" onClick={() => ask({ verb, name })}>
                      {verb}
                    </button>
                  ))}
                </div>,
              ]}
            />
          )
        }
      </Shown>
    </Panel>
  )
}
