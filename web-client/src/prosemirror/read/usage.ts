// Which lines each record makes a difference to. That says what to read again, and what can be removed.

import type { Line } from './lines.js'
import type { Container } from './standing.js'

export class Usage {
  /** Most records have one line, and a set for each would slow down opening. */
  private readonly users = new Map<string, Line | Set<Line>>()
  /** At how many lines each container begins. */
  private readonly openings = new Map<string, number>()
  /** Whoever sets this gets the keys that lose their last line. */
  released: Set<string> | undefined

  get size(): number {
    return this.users.size
  }

  has(key: string): boolean {
    return this.users.has(key)
  }

  linesUsing(key: string): Iterable<Line> {
    const lines = this.users.get(key)
    return lines instanceof Set ? lines : lines ? [lines] : []
  }

  /** Whether something has come between a container's lines, so that it shows more than once. */
  isRepeated(key: string): boolean {
    return (this.openings.get(key) ?? 0) > 1
  }

  clear(): void {
    if (this.released) for (const key of this.users.keys()) this.released.add(key)
    this.users.clear()
    this.openings.clear()
  }

  replace(gone: readonly Line[], fresh: readonly Line[]): void {
    for (const line of fresh) {
      for (const key of line.uses) {
        const lines = this.users.get(key) ?? line
        if (lines instanceof Set) lines.add(line)
        else this.users.set(key, lines === line ? line : new Set([lines, line]))
      }
      this.countOpenings(line, 1)
    }
    for (const line of gone) {
      for (const key of line.uses) {
        const lines = this.users.get(key)
        if (lines instanceof Set ? !lines.delete(line) || lines.size > 0 : lines !== line) continue
        this.users.delete(key)
        this.released?.add(key)
      }
      this.countOpenings(line, -1)
    }
  }

  private countOpenings({ path, shared }: Line, change: number): void {
    for (let depth = shared; depth < path.length; depth++) {
      const { key } = path[depth] as Container
      const count = (this.openings.get(key) ?? 0) + change
      if (count > 0) this.openings.set(key, count)
      else this.openings.delete(key)
    }
  }
}
