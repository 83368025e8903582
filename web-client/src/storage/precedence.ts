// Holds a replica's updates back until what closed documents left before them has reached the server.
//
// All tabs of a device share a clock, so each waits only for what is older, and none can wait in a circle.

import { LaasieError } from '../barql/error.js'
import type { Written } from '../pending/written.js'
import type { Replica } from '../replica.js'
import type { KeeperEvents } from '../session.js'
import type { Header } from './layout.js'

const POLL_MS = 100
/** How long another tab may take to get any further with them. It may be frozen, or offline on purpose. */
const PATIENCE_MS = 30_000

/** The other replicas of a document. */
export interface Others {
  /** Their headers, after seeing to it that somebody sends what has been left in each. */
  find(): Promise<readonly Header[]>
  /** Whether this client is the one that does. */
  isSentHere(id: string): boolean
}

/** The first updates that a closed document has left in a replica. */
interface Leftover {
  readonly id: string
  readonly time: number
  readonly settled: number
}

export class Precedence {
  /** The last update that has nothing to wait for. */
  private cleared: Written | undefined
  private isBusy = false
  private awaited: { readonly leftover: Leftover; ms: number } | undefined
  private readonly givenUp = new Set<string>()

  constructor(
    private readonly doc: string,
    private readonly replica: Replica,
    private readonly others: Others,
    private readonly events: KeeperEvents,
  ) {}

  /** Of the updates up to number `wanted`, the last that may be sent. */
  sendable(wanted: number): number {
    const last = this.replica.numbered(wanted)
    if (last && last.seq > this.lastCleared && !this.isBusy) void this.clear(last)
    return Math.min(wanted, this.lastCleared)
  }

  private get lastCleared(): number {
    return Math.max(this.cleared?.seq ?? 0, this.replica.settled)
  }

  private async clear(last: Written): Promise<void> {
    this.isBusy = true
    // Storage that cannot be read cannot be written either, and that is reported.
    const headers = await this.others.find().catch(() => [])
    const leftovers = headers.flatMap((header) => this.leftoverIn(header))
    let ahead: Leftover | undefined
    for (let next; !ahead && (next = this.replica.numbered(this.lastCleared + 1)) && next.seq <= last.seq;) {
      const written = next
      ahead = leftovers.find((leftover) => this.comesBefore(leftover, written))
      if (!ahead) this.cleared = written
    }
    const done = (): void => {
      this.isBusy = false
      this.events.saved()
    }
    if (!ahead) return done()
    this.waitFor(ahead)
    this.events.saved()
    setTimeout(done, POLL_MS)
  }

  private leftoverIn({ id, settled, left = [] }: Header): Leftover[] {
    const [, time] = left.find(([seq]) => seq > settled) ?? []
    return time === undefined || id === this.replica.id || this.givenUp.has(id) ? [] : [{ id, time, settled }]
  }

  private comesBefore({ id, time }: Leftover, written: Written): boolean {
    // The clock has been set back since.
    if (time >= Date.now() + 1 && !written.isRestored) return true
    return time === written.time ? !written.isRestored || id < this.replica.id : time < written.time
  }

  private waitFor(leftover: Leftover): void {
    const { id, settled } = leftover
    if (this.awaited?.leftover.id !== id || this.awaited.leftover.settled !== settled)
      this.awaited = { leftover, ms: 0 }
    if (!this.others.isSentHere(id)) this.awaited.ms += POLL_MS
    if (this.awaited.ms < PATIENCE_MS) return
    this.givenUp.add(id)
    const message = `another tab has not sent earlier updates of "${this.doc}", so later ones are going first`
    this.events.failed(new LaasieError('storage', message))
  }
}
