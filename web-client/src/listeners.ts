/** Listeners that cannot break each other, or the client, by throwing. */
export class Listeners<Arguments extends unknown[]> {
  private readonly all = new Set<{ readonly listener: (...values: Arguments) => void }>()

  /** Returns the function that removes the listener. */
  add(listener: (...values: Arguments) => void): () => void {
    const entry = { listener }
    this.all.add(entry)
    return () => void this.all.delete(entry)
  }

  call(...values: Arguments): void {
    if (this.all.size === 0) return
    for (const entry of [...this.all]) {
      try {
        if (this.all.has(entry)) entry.listener(...values)
      } catch (error) {
        console.error('laasie: a listener threw', error)
      }
    }
  }
}

/** A promise with its ends exposed, whose rejection nobody has to handle. */
export class Deferred<T> {
  resolve!: (value: T) => void
  reject!: (error: Error) => void
  readonly promise: Promise<T> = new Promise<T>((resolve, reject) => {
    this.resolve = resolve
    this.reject = (error): void => {
      this.promise.catch(() => undefined)
      reject(error)
    }
  })
}
