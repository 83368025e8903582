// One open document's hold on storage: finding its replica there, keeping it saved, and letting it go.

import { LaasieError } from '../barql/error.js'
import { Deferred } from '../deferred.js'
import type { Replica } from '../replica.js'
import type { Keeper, KeeperEvents } from '../session.js'
import { hasPending, type Header, idPrefix, lastWrite, type Layout } from './layout.js'
import { byFreshness, prune, type Seized, seizeBest, underLock } from './locks.js'
import { type Others, Precedence } from './precedence.js'
import { RETRY_MS, Saver } from './saver.js'

/** Where a lease is to find its replica. */
export interface Source {
  readonly doc: string
  layout(): Promise<Layout>
  readonly others: Others
  /** For one that is only to send what has been left in it. */
  readonly seized?: Seized
}

export class Lease implements Keeper {
  isClosed = false
  /** Resolves once it is closed and saved, and its replica is free. */
  readonly released = new Deferred<void>()
  private readonly precedence: Precedence
  private saver: Saver | undefined
  private unlock: (() => void) | undefined
  private loading: Promise<void>
  private hasFailed = false
  private retryTimer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly source: Source,
    private readonly replica: Replica,
    private readonly events: KeeperEvents,
  ) {
    replica.id = idPrefix(source.doc) + replica.id
    this.precedence = new Precedence(source.doc, replica, source.others, events)
    this.loading = this.load()
  }

  wrote(): void {
    this.saver?.wrote()
  }

  advanced(): void {
    this.saver?.advanced()
  }

  sendable(wanted: number): number {
    const { saver } = this
    if (!saver || saver.isFailing) return wanted
    return Math.min(saver.sendable(wanted), this.isClosed ? 0 : this.precedence.sendable(wanted))
  }

  async close(): Promise<void> {
    this.isClosed = true
    // The last write starts at once if it can, since the page may be closing.
    if (!this.saver) await this.loading
    clearTimeout(this.retryTimer)
    if (!this.saver && !this.source.seized && this.replica.pending.length > 0) await this.load(true)
    const unsaved = this.saver ? await this.saver.close() : this.replica.pending
    this.unlock?.()
    this.released.resolve()
    this.events.gaveUp(unsaved)
  }

  /** If this fails, the document goes on without storage, and is saved once there is some. */
  private async load(isSecondTry = false): Promise<void> {
    const { doc, seized } = this.source
    const began = Date.now()
    try {
      const layout = await this.source.layout()
      await (seized ? this.takeOver(layout, seized) : underLock(layout, doc, () => this.claim(layout)))
    } catch (error) {
      // A wipe, or a connection that the browser has dropped, fails once and at once.
      if (!seized && !isSecondTry && Date.now() - began < RETRY_MS) return this.load(true)
      if (!this.hasFailed) this.complain(`"${doc}" cannot be saved yet: ${String(error)}`)
      this.hasFailed = true
      this.events.loaded(false)
      if (!seized && !this.isClosed)
        this.retryTimer = setTimeout(() => (this.loading = this.load()), RETRY_MS)
    }
  }

  private async claim(layout: Layout): Promise<void> {
    const { replica } = this
    const headers = await layout.headersOf(this.source.doc)
    const usable = headers.filter((header) => this.canFollow(header))
    const seized = await seizeBest(layout, usable, () => !this.isClosed)
    if (!seized || !(await this.takeOver(layout, seized))) {
      // A new replica starts from another's confirmed state, if there is one.
      const [freshest] = byFreshness(headers)
      const state = freshest && (await layout.state(freshest.id))
      const unlock = await layout.storage.lock(replica.id)
      const isRestored = !!state && !replica.isKnown
      if (isRestored) replica.restore({ ...state, id: replica.id, settled: 0, sent: 0, pending: [] })
      this.start(new Saver(layout, this.source.doc, replica, undefined, this.events), unlock, isRestored)
    }
    await prune(layout, headers).catch(() => undefined)
  }

  /** Whether this replica can still become a saved one. What it has written will come after what that has. */
  private canFollow(header: Header): boolean {
    const [first] = this.replica.pending
    return !this.replica.isKnown && !(first && hasPending(header) && first.time < lastWrite(header))
  }

  /** Returns whether it could. */
  private async takeOver(layout: Layout, { header, unlock }: Seized): Promise<boolean> {
    const { replica } = this
    try {
      const { saved, hasState, lostUpdates } = await layout.saved(header)
      if (!this.canFollow(header)) return false
      replica.restore(saved)
      if (lostUpdates > 0) this.complain(`storage has lost ${lostUpdates} of the updates of "${header.doc}"`)
      const found = { header, isDamaged: !hasState || lostUpdates > 0 }
      const saver = new Saver(layout, header.doc, replica, found, this.events)
      this.start(saver, unlock, hasState || saved.pending.length > 0)
      return true
    } finally {
      if (!this.saver) unlock()
    }
  }

  private start(saver: Saver, unlock: (() => void) | undefined, isRestored: boolean): void {
    this.saver = saver
    this.unlock = unlock
    this.events.loaded(isRestored)
  }

  private complain(message: string): void {
    this.events.failed(new LaasieError('storage', message))
  }
}
