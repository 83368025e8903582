// The webhooks: how far behind each is, why, and sending one its changes again.

import type { ReactNode } from 'react'
import { count, number, time } from '../shared/format.js'
import { Empty, Failure, Panel } from '../shared/parts.js'
import { Shown, useAction, useAnswer } from './answers.js'
import type { Api, Webhook } from './api.js'
import { Table } from './table.js'

export function Webhooks({ api }: { api: Api }): ReactNode {
  const answer = useAnswer(() => api.get<{ webhooks: Webhook[] }>('/webhooks'), [], 2000)
  return (
    <>
      <h1>Webhooks</h1>
      <Shown of={answer}>
        {({ webhooks }) =>
          webhooks.length === 0 ? (
            <div className="panel">
              <Empty>
                This server has no webhooks. Each is a <code>[[webhooks]]</code> table in its settings.
              </Empty>
            </div>
          ) : (
            webhooks.map((webhook) => <One key={webhook.name} api={api} webhook={webhook} />)
          )
        }
      </Shown>
    </>
  )
}

function One({ api, webhook }: { api: Api; webhook: Webhook }): ReactNode {
  const { name, docs, path, when, host, pending, waitingOutputs, lagSeconds, lastError, documents } = webhook
  const waiting = [pending && count(pending, 'document'), waitingOutputs && count(waitingOutputs, 'output')]
    .filter(Boolean)
    .join(' and ')
  const lag = waiting ? `${waiting} waiting, for up to ${duration(lagSeconds)}` : 'Up to date'
  return (
    <Panel title={name} aside={<span role="status">{lag}</span>}>
      <p className="quiet">
        {docs === null ? (
          `Sends the outputs of automata to ${host}`
        ) : (
          <>
            Sends changes of <code>{path}</code> in <code>{docs}</code> to {host}
          </>
        )}
        {when && (
          <>
            , when <code>{when}</code>
          </>
        )}
      </p>
      <Failure
        error={
          lastError
            ? { message: `The last try, at ${time(lastError.time)}, failed: ${lastError.message}` }
            : undefined
        }
      />
      {documents.length > 0 && (
        <Table
          label={`Documents waiting for ${name}`}
          columns={['Document', 'Delivered up to', 'Waiting since', 'Last error']}
          rows={documents}
          cells={({ doc, cursor, since, error }) => [
            <a href={`#/${encodeURIComponent(doc)}`}>{doc}</a>,
            number(parseInt(cursor)),
            time(since),
            error?.message,
          ]}
        />
      )}
      {docs !== null && <Rewind api={api.at('webhooks', name)} />}
    </Panel>
  )
}

function Rewind({ api }: { api: Api }): ReactNode {
  const action = useAction<{ documents: number }>()

  function rewind(form: FormData): void {
    const since = new Date(form.get('since') as string).toISOString()
    action.run(() => api.post('/rewind', { since, doc: form.get('doc') as string }))
  }

  return (
    <>
      <form className="row" action={rewind}>
        <label className="row">
          Send again all since <input name="since" type="datetime-local" required />
        </label>
        <input name="doc" aria-label="Document" placeholder="In every document" />
        <button disabled={action.isBusy}>Rewind</button>
        {action.value && <span role="status">Rewound {count(action.value.documents, 'document')}.</span>}
      </form>
      <Failure error={action.error} />
    </>
  )
}

function duration(seconds: number): string {
  if (seconds < 120) return count(Math.round(seconds), 'second')
  return seconds < 7200
    ? count(Math.round(seconds / 60), 'minute')
    : count(Math.round(seconds / 3600), 'hour')
}
