// One document, and the screens that there are for it.

import type { Client } from 'laasie'
import type { ReactNode } from 'react'
import { count } from '../shared/format.js'
import { Shown, useAnswer } from './answers.js'
import type { Api, Span } from './api.js'
import { AutomataOfADocument } from './automata.js'
import { Compaction } from './compaction.js'
import { History } from './history.js'
import { Live } from './live.js'
import { Notebook } from './notebook.js'
import { Playground } from './playground.js'
import type { ScreenProps } from './screen.js'
import { Sparql } from './sparql.js'

const SCREENS: [title: string, (props: ScreenProps) => ReactNode][] = [
  ['Live', Live],
  ['History', History],
  ['Compaction', Compaction],
  ['BarQL', Playground],
  ['SPARQL', Sparql],
  ['Automata', AutomataOfADocument],
  ['Notebook', Notebook],
]

interface Props {
  readonly client: Client
  readonly api: Api
  readonly name: string
  readonly screen: string | undefined
  readonly entry: number | undefined
}

export function Document({ client, api, name, screen, entry }: Props): ReactNode {
  const span = useAnswer(() => api.get<Span>('/history', { limit: 1, explain: true }), [], 1000)
  const [current, Screen] = SCREENS.find(([title]) => title.toLowerCase() === screen) ?? ['Live', Live]
  return (
    <>
      <div>
        <a className="quiet" href="#/">
          ← Documents
        </a>
        <div className="row">
          <h1>{name}</h1>
          {span.value && <span className="tag">{count(span.value.t, 'entry', 'entries')}</span>}
        </div>
      </div>
      <nav className="tabs" aria-label="Screens">
        {SCREENS.map(([title]) => (
          <a
            key={title}
            href={`#/${encodeURIComponent(name)}/${title.toLowerCase()}`}
            aria-current={title === current ? 'page' : undefined}
          >
            {title}
          </a>
        ))}
      </nav>
      <Shown of={span}>
        {(span) => <Screen key={entry} entry={entry} client={client} api={api} name={name} span={span} />}
      </Shown>
    </>
  )
}
