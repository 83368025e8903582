// How long a claim has left. The server's trigger writes that time, and is what ends the claim.

import { useValue } from 'laasie/react'
import { type ReactNode, useEffect, useReducer } from 'react'
import type { Board } from './board.js'

export function Lapse({ board, id }: { board: Board; id: string }): ReactNode {
  const at: unknown = useValue(board, ['lapses', id])
  const [, tick] = useReducer((ticks: number) => ticks + 1, 0)
  useEffect(() => {
    const timer = setInterval(tick, 250)
    return (): void => clearInterval(timer)
  }, [])
  if (typeof at !== 'number') return null
  return (
    <a className="quiet lapse" href="console#//automata" title="A trigger on the server ends this claim">
      lapses in {Math.max(0, Math.ceil((at - Date.now()) / 1000))} s
    </a>
  )
}
