// Keeps one replica saved, while its lock is held.
//
// An update is stored at once and before it is sent, so that no number is used twice. The state, which may
// be large, is stored now and then. A browser may wipe its storage at any time and say nothing, so each write
// looks whether the last is still there.

import { LaasieError } from '../barql/error.js'
import type { Written } from '../pending/written.js'
import type { Replica } from '../replica.js'
import type { KeeperEvents } from '../session.js'
import { Drafter, positionOf, type Stored } from './draft.js'
import type { Header, Layout } from './layout.js'

/** The state waits this long to be saved, or twenty times as long as it last took to write out. */
const LEAST_DELAY_MS = 300
/** A failed write is tried again this often, and pending updates are looked for. */
export const RETRY_MS = 2000

export class Saver {
  /** Failing storage holds nothing back. One quick failure does not count, since a wipe causes one. */
  isFailing = false
  private stored: Stored | undefined
  private readonly drafter: Drafter
  private readonly left: Written[]
  private isDoubted: boolean
  private isStateDue = false
  private isCheckDue = false
  private isClosed = false
  private hasFailed = false
  private saving: Promise<void> | undefined
  private stateTimer: ReturnType<typeof setTimeout> | undefined
  private retryTimer: ReturnType<typeof setTimeout> | undefined
  private delay = LEAST_DELAY_MS
  private wantedSent = 0

  /** `found` is the header that the replica has just been restored from. */
  constructor(
    private readonly layout: Layout,
    private readonly doc: string,
    private readonly replica: Replica,
    found: { readonly header: Header; readonly isDamaged: boolean } | undefined,
    private readonly events: KeeperEvents,
  ) {
    this.stored = found && { header: found.header, position: positionOf(replica), rewrites: replica.rewrites }
    this.isDoubted = found?.isDamaged ?? false
    this.drafter = new Drafter(layout, doc, replica, this.stored)
    this.left = (found?.header.left ?? []).flatMap(([seq]) => replica.numbered(seq) ?? [])
    if (replica.written > 0 || replica.isKnown) this.wrote()
  }

  wrote(): void {
    if (!this.isFailing) void this.save()
  }

  advanced(): void {
    if (this.isClosed) return
    const save = (): void => {
      this.stateTimer = undefined
      this.isStateDue = true
      this.wrote()
    }
    this.stateTimer ??= setTimeout(save, this.stored ? this.delay : 0)
  }

  /** Notes that updates up to number `wanted` may be sent. Gives the last of which that is stored. */
  sendable(wanted: number): number {
    if (!this.isClosed && this.wantedSent < wanted) {
      this.wantedSent = wanted
      this.wrote()
    }
    if (this.stored?.rewrites === this.replica.rewrites) return Math.min(wanted, this.stored.header.sent)
    if (wanted > this.replica.settled) this.wrote()
    return 0
  }

  /** Gives the updates that could not be saved. */
  async close(): Promise<Written[]> {
    const { replica } = this
    this.isClosed = true
    this.isStateDue = this.isCheckDue = true
    clearTimeout(this.stateTimer)
    clearTimeout(this.retryTimer)
    const last = replica.pending.at(-1)
    if (last && last !== this.left.at(-1)) this.left.push(last)
    if (this.stored || replica.written > 0 || replica.t > 0) await this.save()
    return replica.pending.filter(({ seq }) => seq > (this.stored?.header.written ?? 0))
  }

  private save(): Promise<void> {
    // It starts after this turn of the event loop, whose writes then go together.
    return (this.saving ??= Promise.resolve().then(async () => {
      for (let isBehind = true; isBehind; this.events.saved()) {
        const began = Date.now()
        try {
          const writing = this.write()
          if (!writing) break
          await writing
          this.hasFailed = this.isFailing = false
        } catch (error) {
          if (!this.hasFailed) this.complain(`"${this.doc}" cannot be saved: ${String(error)}`)
          this.isFailing = this.hasFailed || Date.now() - began >= RETRY_MS
          this.hasFailed = this.isDoubted = true
          isBehind = !this.isFailing
        }
      }
      this.saving = undefined
      if (this.isFailing || this.replica.pending.length > 0) this.lookAgainLater()
    }))
  }

  /** Nothing, if there is nothing to do. */
  private write(): Promise<void> | undefined {
    const { layout, replica, stored, left, isDoubted: isWhole, isStateDue: withState } = this
    const started = performance.now()
    const next = this.drafter.draft(stored, { isWhole, withState, sent: this.wantedSent, left })
    if (next && next.stored.position !== stored?.position)
      this.delay = Math.max(LEAST_DELAY_MS, 20 * (performance.now() - started))
    const mustCheck = stored && !isWhole && (next ?? (this.isCheckDue && replica.pending.length > 0))
    this.isStateDue = this.isCheckDue = false
    if (!next && !mustCheck) return undefined

    // The write does not wait for the check, since the page may be closing.
    const check = mustCheck ? this.wasWiped() : Promise.resolve(false)
    return Promise.all([check, next ? layout.storage.write(next.changes) : check]).then(([wasWiped]) => {
      this.stored = next?.stored ?? stored
      this.isDoubted = wasWiped
      if (wasWiped) this.complain(`storage has been cleared, so "${this.doc}" is being saved again`)
    })
  }

  private async wasWiped(): Promise<boolean> {
    return !(await this.layout.header(this.replica.id))
  }

  private lookAgainLater(): void {
    if (this.isClosed) return
    this.retryTimer ??= setTimeout(() => {
      this.retryTimer = undefined
      this.isCheckDue = true
      void this.save()
    }, RETRY_MS)
  }

  private complain(message: string): void {
    this.events.failed(new LaasieError('storage', message))
  }
}
