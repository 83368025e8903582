// Keeps one replica saved, while holding its lock.
//
// What is stored is always whole: a confirmed state, and every update after it. An update is stored
// at once and before it is sent, so that no number is used twice. The state, which may be large, is
// stored now and then; the updates that it includes go in the same write.

import { LaasieError } from '../barql/error.js'
import { valueToTree } from '../barql/tree.js'
import type { Replica } from '../replica.js'
import type { SaverEvents } from '../session.js'
import { type Change, FORMAT, type Header, type Layout } from './layout.js'

/** The state waits this long to be saved, or twenty times as long as it last took to write out. */
const LEAST_DELAY_MS = 300
const RETRY_MS = 2000

export class Saver {
  /** The replica's count of renumberings when its updates were stored. */
  private renumberings = 0
  private isStateDue: boolean
  private isFailing = false
  private isClosed = false
  private saving: Promise<void> | undefined
  private timer: ReturnType<typeof setTimeout> | undefined
  private delay = LEAST_DELAY_MS
  private wantedSent = 0

  constructor(
    private readonly layout: Layout,
    private readonly doc: string,
    private readonly replica: Replica,
    private stored: Header | undefined,
    private readonly unlock: () => void,
    private readonly events: SaverEvents,
  ) {
    this.isStateDue = !stored
    if (replica.written > (stored?.written ?? 0)) this.wrote()
  }

  wrote(): void {
    if (!this.isFailing) void this.save()
  }

  advanced(): void {
    this.later(this.stored ? this.delay : 0)
  }

  /** The number of the last update that may be sent. Failing storage holds nothing back. */
  sendable(): number {
    if (this.isFailing) return Infinity
    if (!this.isClosed && this.wantedSent < this.replica.written) {
      this.wantedSent = this.replica.written
      void this.save()
    }
    return this.renumberings === this.replica.renumberings ? (this.stored?.sent ?? 0) : 0
  }

  async close(): Promise<void> {
    this.isClosed = true
    this.isStateDue ||= this.timer !== undefined
    clearTimeout(this.timer)
    if (this.stored || this.replica.written > 0 || this.replica.t > 0) await this.save()
    this.unlock()
  }

  private later(ms: number): void {
    if (this.isClosed) return
    this.timer ??= setTimeout(() => {
      this.timer = undefined
      this.isStateDue = true
      void this.save()
    }, ms)
  }

  private save(): Promise<void> {
    // It starts after this turn of the event loop, whose writes then go together.
    return (this.saving ??= Promise.resolve().then(async () => {
      try {
        for (let next; (next = this.changes()); this.events.saved()) {
          await this.layout.storage.write(next.changes)
          ;[this.stored, this.renumberings, this.isFailing] = [next.header, next.renumberings, false]
        }
      } catch (error) {
        if (!this.isFailing)
          this.events.failed(new LaasieError('storage', `"${this.doc}" cannot be saved: ${String(error)}`))
        this.isFailing = true
        this.later(RETRY_MS)
        this.events.saved()
      }
      this.saving = undefined
    }))
  }

  /** What storage lacks, if anything. */
  private changes(): { changes: Change[]; header: Header; renumberings: number } | undefined {
    const { layout, replica, stored } = this
    const { id, settled, written, renumberings } = replica
    const sent = Math.max(this.wantedSent, replica.sent, stored?.sent ?? 0)
    const isWhole = !stored || renumberings !== this.renumberings || settled > stored.written
    const withState = isWhole || this.isStateDue
    if (!withState && written === stored.written && sent === stored.sent) return undefined

    const changes: Change[] = []
    if (withState) {
      const started = performance.now()
      const position = JSON.stringify({ epoch: replica.epoch, t: replica.t })
      changes.push([
        layout.stateKey(id),
        `${position.slice(0, -1)},"state":${valueToTree(replica.confirmed)}}`,
      ])
      for (let seq = (stored?.settled ?? 0) + 1; seq <= Math.min(settled, stored?.written ?? 0); seq++) {
        changes.push([layout.updateKey(id, seq), null])
      }
      this.delay = Math.max(LEAST_DELAY_MS, 20 * (performance.now() - started))
      this.isStateDue = false
    }
    const first = isWhole ? settled : stored.written
    replica.pending
      .slice(first - settled)
      .forEach(({ tree }, index) => changes.push([layout.updateKey(id, first + index + 1), tree]))
    const saved = withState ? { settled, time: Date.now() } : stored
    const header = {
      format: FORMAT,
      id,
      doc: this.doc,
      written,
      sent,
      settled: saved.settled,
      time: saved.time,
    }
    return {
      changes: [...changes, [layout.headerKey(id), JSON.stringify(header)]],
      header,
      renumberings,
    }
  }
}
