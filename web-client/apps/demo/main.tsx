// A shared board and note. `?doc=name` picks another document.

import type { LaasieError } from 'laasie'
import { useReady } from 'laasie/react'
import { indexedDbStorage } from 'laasie/storage'
import { undoManager } from 'laasie/undo'
import { type ReactNode, useEffect, useState } from 'react'
import { type Session, start } from '../shared/gate.js'
import { Failure, Loading } from '../shared/parts.js'
import type { Board } from './board.js'
import { Cards } from './cards.js'
import './demo.css'
import { Note } from './note.js'
import { Toolbar } from './toolbar.js'
import { Traffic } from './traffic.js'
import { me, Pointers } from './visitors.js'

const name = new URLSearchParams(location.search).get('doc') ?? 'board'

function App({ client, token, signOut }: Session): ReactNode {
  const [board] = useState<Board>(() => client.open(name))
  const [undo] = useState(() => undoManager(board))
  const [error, setError] = useState<LaasieError>()
  const isReady = useReady(board)

  useEffect(() => board.presence.set(me), [board])
  useEffect(() => board.on('refused', setError), [board])
  useEffect(() => board.on('error', setError), [board])

  return (
    <>
      <Toolbar client={client} board={board} undo={undo} />
      <main className="stack">
        <div className="intro">
          <h1>Open a second window, and change things in both</h1>
          <p className="quiet">
            Then go offline, vote on and claim the same card in each, and come back. Every vote counts, and
            one claim wins.
          </p>
        </div>
        <Failure error={error && { message: inWords(error) }}>
          {token && error?.code === 'forbidden' && (
            <button className="small" onClick={signOut}>
              Use another token
            </button>
          )}
          <button className="small" onClick={() => setError(undefined)}>
            Dismiss
          </button>
        </Failure>
        {!isReady && !error && <Loading />}
        {isReady && (
          <Pointers board={board}>
            <Cards board={board} />
            <Note board={board} undo={undo} />
          </Pointers>
        )}
        <Traffic board={board} />
      </main>
    </>
  )
}

function inWords({ code, message }: LaasieError): string {
  return code === 'precondition'
    ? `Someone got to that card first, so your change was rolled back: ${message}`
    : message
}

start({
  command: `laasie token --user you --role '${name}=editor'`,
  options: { storage: indexedDbStorage() },
  app: (session) => <App {...session} />,
})
