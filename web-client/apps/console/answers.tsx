// Asking the server, and showing that an answer is awaited or has failed.

import { type ReactNode, useEffect, useState } from 'react'
import { Failure, Loading } from '../shared/parts.js'

export interface Answer<T> {
  readonly value?: T
  readonly error?: Error
}

/**
 * Asks whenever `inputs` change, and again `everyMs` after each answer. The last answer stays until
 * the next. Only one request is under way at a time, so a fast slider cannot swamp the server.
 */
export function useAnswer<T>(ask: () => Promise<T>, inputs: unknown[], everyMs?: number): Answer<T> {
  const [answer, setAnswer] = useState<Answer<T>>({})
  const [turns] = useState({ last: Promise.resolve() })
  useEffect(() => {
    let isWanted = true
    let timer: ReturnType<typeof setTimeout> | undefined
    const queue = (): void => {
      turns.last = turns.last.then(async () => {
        if (!isWanted) return
        await ask().then(
          (value) => setAnswer({ value }),
          (error: Error) => setAnswer(({ value }) => ({ value, error })),
        )
        if (everyMs && isWanted) timer = setTimeout(queue, everyMs)
      })
    }
    queue()
    return (): void => {
      isWanted = false
      clearTimeout(timer)
    }
  }, inputs)
  return answer
}

interface Action<T> extends Answer<T> {
  readonly isBusy: boolean
  readonly run: (act: () => Promise<T>) => void
  readonly clear: () => void
}

/** For a request that the user makes. */
export function useAction<T>(): Action<T> {
  const [answer, setAnswer] = useState<Answer<T> | 'busy'>({})
  return {
    ...(answer !== 'busy' && answer),
    isBusy: answer === 'busy',
    clear: () => setAnswer((last) => (last === 'busy' ? last : {})),
    run(act): void {
      if (answer === 'busy') return
      setAnswer('busy')
      act().then(
        (value) => setAnswer({ value }),
        (error: Error) => setAnswer({ error }),
      )
    },
  }
}

interface Props<T> {
  readonly of: Answer<T> & { isBusy?: boolean }
  /** What to show before an action has been run. */
  readonly idle?: ReactNode
  readonly children: (value: T) => ReactNode
}

export function Shown<T>({ of: { value, error, isBusy = true }, idle, children }: Props<T>): ReactNode {
  if (value === undefined && !error) return isBusy ? <Loading /> : idle
  return (
    <>
      <Failure error={error} />
      {value !== undefined && children(value)}
    </>
  )
}
