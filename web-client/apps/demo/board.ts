// The board's data, and everything that can be done to it.

import { barql, type Doc, type List } from 'laasie'

export interface Card {
  title: string
  column?: number
  votes?: number
  owner?: string
}

interface Visitor {
  name: string
  color: string
  /** Across the board from 0 to 1, and down it in pixels. */
  pointer: { x: number; y: number }
}

export type Board = Doc<{ cards: List<Card>; note: unknown; lapses: Record<string, number> }, Visitor>

export const COLUMNS = ['To do', 'Doing', 'Done']

/** Anyone may write anything to the document, so what is read is checked. */
export function columnOf(card: Partial<Card> | null): number {
  return card?.column === 1 || card?.column === 2 ? card.column : 0
}

export function add(board: Board, title: string): void {
  void board.list(['cards']).push({ title })
}

const SAMPLES: Card[] = [
  { title: 'Open this page in a second window', votes: 2 },
  { title: 'Go offline, vote in both, and come back' },
  { title: 'Claim this card in both windows at once', column: 1, votes: 1 },
  { title: 'Start the server', column: 2 },
]

/** The ids are fixed, so two people who both ask get one set. */
export function addSamples(board: Board): void {
  void board.batch(() =>
    SAMPLES.forEach((value, n) => void board.initialize(['cards', `sample-${n}`], { position: [n], value })),
  )
}

export function remove(board: Board, id: string): void {
  void board.list(['cards']).remove(id)
}

/** An increment, so that votes made at once, or offline, all count. */
export function vote(board: Board, id: string): void {
  void board.increment(['cards', id, 'value', 'votes'])
}

/** Puts a card in a column, before another or else last. */
export function move(board: Board, id: string, column: number, before?: string): void {
  const cards = board.list(['cards'])
  const others = cards.items().filter((card) => card.id !== id)
  const index = others.findIndex((card) => card.id === before)
  void board.batch(() => {
    void cards.move(id, index < 0 ? others.length : index)
    void board.set(['cards', id, 'value', 'column'], column)
  })
}

/**
 * The server runs the `require` at the update's place in the order, so only the first claim holds. `laasieDemo` asks
 * for the server's own trigger, by which a claim lapses.
 */
export function claim(board: Board, id: string, name: string): void {
  void board.update(
    barql`require cards[${id}].value.owner == null; cards[${id}].value.owner := ${name}; laasieDemo := true`,
  )
}

export function release(board: Board, id: string): void {
  void board.delete(['cards', id, 'value', 'owner'])
}
