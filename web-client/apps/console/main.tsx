// The admin console. Its address is `#/document/screen`, which an entry may follow, or else `#//screen`.

import { useStatus } from 'laasie/react'
import { type ReactNode, useState, useSyncExternalStore } from 'react'
import { type Session, start } from '../shared/gate.js'
import { Brand, Connection } from '../shared/parts.js'
import { Api } from './api.js'
import { Automata } from './automata.js'
import './console.css'
import { Document } from './document.js'
import { Documents } from './documents.js'
import { SparqlAcrossDocuments } from './sparql.js'
import { Webhooks } from './webhooks.js'

function onNavigation(changed: () => void): () => void {
  addEventListener('hashchange', changed)
  return () => removeEventListener('hashchange', changed)
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}

function Console({ client, token, signOut }: Session): ReactNode {
  const [api] = useState(() => new Api(token))
  const [, name, screen, entry] = useSyncExternalStore(onNavigation, () => location.hash)
    .split('/')
    .map(decoded)
  return (
    <>
      <header className="bar row">
        <a className="home" href="#/">
          <Brand>console</Brand>
        </a>
        <Connection status={useStatus(client)} />
        <div className="row">
          <a className="button" href="./">
            Demo board
          </a>
          {token && <button onClick={signOut}>Sign out</button>}
        </div>
      </header>
      <main className="stack">
        {name ? (
          <Document
            key={name}
            client={client}
            api={api.at(name)}
            name={name}
            screen={screen}
            entry={Number(entry) || undefined}
          />
        ) : screen === 'sparql' ? (
          <SparqlAcrossDocuments api={api} />
        ) : screen === 'webhooks' ? (
          <Webhooks api={api.root()} />
        ) : screen === 'automata' ? (
          <Automata api={api.root()} />
        ) : (
          <Documents api={api} />
        )}
      </main>
    </>
  )
}

start({ command: 'laasie token --user you --admin', app: (session) => <Console {...session} /> })
