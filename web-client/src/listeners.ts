/** Listeners that cannot break each other, or the client, by throwing. */
export class Listeners<Arguments extends unknown[]> {
  private readonly all = new Set<{ readonly listener: (...values: Arguments) => void }>()

  /** Returns the function that removes the listener. */
  add(listener: (...values: Arguments) => void): () => void {
    const slot = { listener }
    this.all.add(slot)
    return () => void this.all.delete(slot)
  }

  call(...values: Arguments): void {
    if (this.all.size === 0) return
    for (const slot of [...this.all]) {
      try {
        if (this.all.has(slot)) slot.listener(...values)
      } catch (error) {
        console.error('laasie: a listener threw', error)
      }
    }
  }
}
