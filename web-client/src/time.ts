export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms))
}

/** Calls `late` if the promise has not settled after so long. Returns the promise. */
export function withAlarm<T>(promise: Promise<T>, ms: number, late: () => void): Promise<T> {
  const timer = setTimeout(late, ms)
  return promise.finally(() => clearTimeout(timer))
}

/** Rejects with the error that `late` makes if the promise has not settled after so long. */
export function withDeadline<T>(promise: Promise<T>, ms: number, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    withAlarm(promise, ms, () => reject(late())).then(resolve, reject)
  })
}

let latest = 0

/** The time in milliseconds, with a fraction that puts this page's calls within one of them in order. */
export function instant(): number {
  const now = Date.now()
  latest = Math.floor(latest) === now ? Math.min(latest + 1 / 1024, now + 1023 / 1024) : now
  return latest
}
