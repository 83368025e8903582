// A browser's storage can stall for good, with no error. Here that becomes one.

import type { Backend } from './backend.js'

/** How long the oldest call may go unanswered. It doubles each time that passes, in case storage is only slow. */
const FIRST_DEADLINE_MS = 5000
const LONGEST_DEADLINE_MS = 80_000

/** Calls wait for each other, so time counts only for the oldest. When that has had its time, all of them fail. */
export function withDeadlines(backend: Backend): Backend {
  const waiting = new Set<(error: Error) => void>()
  let deadline = FIRST_DEADLINE_MS
  let timer: ReturnType<typeof setTimeout> | undefined

  const restart = (): void => {
    clearTimeout(timer)
    if (waiting.size > 0) timer = setTimeout(expire, deadline)
  }
  const expire = (): void => {
    const error = new Error(`storage has not answered for ${deadline / 1000} seconds`)
    deadline = Math.min(2 * deadline, LONGEST_DEADLINE_MS)
    for (const reject of waiting) reject(error)
    waiting.clear()
  }

  const watch = <T>(call: () => Promise<T>, tooLate?: (result: T) => void): Promise<T> =>
    new Promise((resolve, reject) => {
      if (waiting.add(reject).size === 1) restart()
      const isInTime = (): boolean => {
        const [oldest] = waiting
        const wasWaiting = waiting.delete(reject)
        if (oldest === reject) restart()
        return wasWaiting
      }
      new Promise<T>((answer) => answer(call())).then(
        (result) => (isInTime() ? resolve(result) : tooLate?.(result)),
        (error: Error) => isInTime() && reject(error),
      )
    })

  return {
    read: (prefix) => watch(() => backend.read(prefix)),
    write: (changes) => watch(() => backend.write(changes)),
    lock: (name) =>
      watch(
        () => backend.lock(name),
        (unlock) => unlock?.(),
      ),
  }
}
