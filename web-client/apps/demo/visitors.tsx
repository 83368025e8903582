// Presence: who is here, and where they point.

import { usePresence } from 'laasie/react'
import type { PointerEvent, ReactNode } from 'react'
import { plain } from '../shared/format.js'
import type { Board } from './board.js'

const COLORS = {
  Teal: '#0f766e',
  Plum: '#86198f',
  Rust: '#b4430c',
  Indigo: '#4338ca',
  Moss: '#4d700f',
  Rose: '#be123c',
}
const ANIMALS = ['otter', 'heron', 'lynx', 'badger', 'gecko', 'ibis', 'marten', 'newt', 'puffin', 'stoat']

const pick = <T,>(choices: T[]): T => choices[Math.floor(Math.random() * choices.length)] as T
const [shade, color] = pick(Object.entries(COLORS))

export const me = { name: `${shade} ${pick(ANIMALS)}`, color }

export function Visitors({ board }: { board: Board }): ReactNode {
  const others = usePresence(board)
  return (
    <ul className="row" aria-label="Here now">
      <li className="name" style={{ backgroundColor: me.color }}>
        {me.name} (you)
      </li>
      {others.slice(0, 4).map(({ id, state }) => (
        <li key={id} className="name" style={{ backgroundColor: plain(state.color, 'gray') }}>
          {plain(state.name, 'Someone')}
        </li>
      ))}
      {others.length > 4 && <li className="quiet">and {others.length - 4} more</li>}
    </ul>
  )
}

export function Pointers({ board, children }: { board: Board; children: ReactNode }): ReactNode {
  function point({ clientX, clientY, currentTarget }: PointerEvent): void {
    const { left, top, width } = currentTarget.getBoundingClientRect()
    board.presence.set({ pointer: { x: (clientX - left) / width, y: clientY - top } })
  }
  return (
    <div
      className="surface"
      onPointerMove={point}
      onPointerLeave={() => board.presence.set({ pointer: null })}
    >
      {children}
      <div className="pointers" aria-hidden>
        {usePresence(board).map(
          ({ id, state: { name, color, pointer } }) =>
            pointer && (
              <span
                key={id}
                className="name"
                style={{
                  backgroundColor: plain(color, 'gray'),
                  left: `calc(${plain(pointer.x, '0')} * 100%)`,
                  top: `${plain(pointer.y, '0')}px`,
                }}
              >
                {plain(name, 'Someone')}
              </span>
            ),
        )}
      </div>
    </div>
  )
}
