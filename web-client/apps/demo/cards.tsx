// The columns and their cards.

import type { ListItem } from 'laasie'
import { useList } from 'laasie/react'
import type { KeyboardEvent, ReactNode, SyntheticEvent } from 'react'
import { flushSync } from 'react-dom'
import { plain } from '../shared/format.js'
import { Empty } from '../shared/parts.js'
import {
  add,
  addSamples,
  type Board,
  type Card,
  claim,
  columnOf,
  COLUMNS,
  move,
  release,
  remove,
  vote,
} from './board.js'
import { drag } from './drag.js'
import { Lapse } from './lapse.js'
import { me } from './visitors.js'

export function Cards({ board }: { board: Board }): ReactNode {
  const cards = useList(board, ['cards'])

  // An `action` clears its form a moment later, and with it what a quick hand has typed since.
  function submit(event: SyntheticEvent<HTMLFormElement>): void {
    event.preventDefault()
    add(board, new FormData(event.currentTarget).get('title') as string)
    event.currentTarget.reset()
  }

  return (
    <div className="stack">
      <form className="row" onSubmit={submit}>
        <input
          className="grow"
          name="title"
          aria-label="New card"
          placeholder="Write a card"
          maxLength={200}
          autoComplete="off"
          required
        />
        <button className="primary">Add</button>
      </form>
      <div className="columns">
        {COLUMNS.map((title, column) => {
          const own = cards.filter(({ value }) => columnOf(value) === column)
          return (
            <section key={title} aria-label={title} data-column={column}>
              <h2>
                {title} <span className="quiet">{own.length}</span>
              </h2>
              {own.length === 0 && (
                <Empty>
                  {cards.length === 0 && column === 0 ? 'Write the first card above' : 'Drag a card here'}
                </Empty>
              )}
              {cards.length === 0 && column === 0 && (
                <button className="samples" onClick={() => addSamples(board)}>
                  Add sample cards
                </button>
              )}
              <ul>
                {own.map((card) => (
                  <CardView key={card.id} board={board} card={card} neighbours={own} />
                ))}
              </ul>
            </section>
          )
        })}
      </div>
    </div>
  )
}

interface Props {
  readonly board: Board
  readonly card: ListItem<Card>
  /** The cards of its column. */
  readonly neighbours: readonly ListItem<Card>[]
}

function CardView({ board, card, neighbours }: Props): ReactNode {
  const { id } = card
  const { title, votes, owner }: Partial<Card> = { ...card.value }

  function moveByKey(event: KeyboardEvent): void {
    const [column, index] = [columnOf(card.value), neighbours.indexOf(card)]
    const places: Record<string, [column: number, before?: string]> = {
      ArrowLeft: [Math.max(column - 1, 0)],
      ArrowRight: [Math.min(column + 1, COLUMNS.length - 1)],
      ArrowUp: [column, neighbours[index > 0 ? index - 1 : 1]?.id],
      ArrowDown: [column, neighbours[index + 2]?.id],
    }
    const place = places[event.key]
    if (!place) return
    event.preventDefault()
    flushSync(() => move(board, id, ...place))
    document.getElementById(`grip-${id}`)?.focus()
  }

  return (
    <li
      className="card"
      data-card={id}
      onPointerDown={(event) => drag(event, (...place) => move(board, id, ...place))}
    >
      <p>{plain(title, 'Untitled')}</p>
      <button
        id={`grip-${id}`}
        className="small grip"
        aria-label="Move, with the arrow keys"
        onKeyDown={moveByKey}
      >
        ⠿
      </button>
      <div className="row">
        <button
          className="small"
          aria-label={`Vote, ${plain(votes, '0')} so far`}
          onClick={() => vote(board, id)}
        >
          ▲ {plain(votes, '0')}
        </button>
        {owner === undefined ? (
          <button className="small" onClick={() => claim(board, id, me.name)}>
            Claim
          </button>
        ) : (
          <button
            className="small owner"
            aria-label={`${plain(owner, 'Someone')}: release`}
            title="Release"
            onClick={() => release(board, id)}
          >
            {plain(owner, 'Someone')}
          </button>
        )}
        <button className="small remove" aria-label="Remove" onClick={() => remove(board, id)}>
          ✕
        </button>
      </div>
      {owner !== undefined && <Lapse board={board} id={id} />}
    </li>
  )
}
