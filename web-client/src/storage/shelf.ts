// One client's part of storage: a lease for each document that it opens, and for each replica that a closed
// one has left with updates to send.

import type { Claim } from '../session.js'
import { withDeadline } from '../time.js'
import { hasPending, type Header, type Layout } from './layout.js'
import { Lease, type Source } from './lease.js'
import { prune, type Seized, seize, superseded, underLock } from './locks.js'

const CLOSING_MS = 10_000

/** Opens a document for as long as it takes to send what has been left of it. Returns whether it has. */
export type Courier = (doc: string, claim: Claim) => boolean

/** By document, the leases in this page that have not been released, whichever client's they are. */
export type Leases = Map<string, Set<Lease>>

export class Shelf {
  private opening: Promise<Layout> | undefined
  /** The ids of the replicas that this client's couriers have. */
  private readonly sending = new Set<string>()
  private isSweeping = false

  constructor(
    private readonly open: () => Promise<Layout>,
    private readonly leases: Leases,
    private readonly courier: Courier,
  ) {}

  /** For a document that is being opened. If it has just been closed, it carries on from there. */
  claim(doc: string): Claim {
    const closing = [...(this.leases.get(doc) ?? [])].filter(({ isClosed }) => isClosed)
    const layout = async (): Promise<Layout> => {
      const saved = Promise.all(closing.map(({ released }) => released.promise))
      await withDeadline(saved, CLOSING_MS, () => new Error('it has not been saved since it was last closed'))
      return this.layout()
    }
    return this.lease({ doc, layout })
  }

  /** Has a courier take each replica that has been left with updates, and removes those that are of no more use. */
  async sweep(isOpening: (doc: string) => boolean): Promise<void> {
    if (this.isSweeping) return
    this.isSweeping = true
    try {
      const layout = await this.layout()
      for (const [doc, headers] of await layout.survey()) {
        // A document that is being opened gets first pick.
        if (isOpening(doc)) continue
        await this.adopt(layout, doc, headers)
        if (superseded(headers).length > 0) await underLock(layout, doc, () => prune(layout, headers))
      }
    } finally {
      this.isSweeping = false
    }
  }

  private layout(): Promise<Layout> {
    if (!this.opening) {
      this.opening = this.open().then((layout) => layout.survey().then(() => layout))
      this.opening.catch(() => (this.opening = undefined))
    }
    return this.opening
  }

  private lease({ doc, layout, seized }: Omit<Source, 'others'>): Claim {
    return (replica, events) => {
      const find = async (): Promise<readonly Header[]> => {
        const found = await this.layout()
        const others = (await found.headersOf(doc)).filter(({ id }) => id !== replica.id)
        return this.adopt(found, doc, others)
      }
      const others = { find, isSentHere: (id: string): boolean => this.sending.has(id) }
      const lease = new Lease({ doc, layout, seized, others }, replica, events)
      const leases = this.leases.get(doc) ?? new Set()
      this.leases.set(doc, leases.add(lease))
      void lease.released.promise.then(() => {
        if (seized) this.sending.delete(seized.header.id)
        if (leases.delete(lease) && leases.size === 0) this.leases.delete(doc)
      })
      return lease
    }
  }

  /** Gives the document's headers as they then are, with all that has been left marked as such. */
  private async adopt(layout: Layout, doc: string, headers: readonly Header[]): Promise<readonly Header[]> {
    const candidates = headers.filter((header) => hasPending(header) && !this.sending.has(header.id))
    if (candidates.length === 0) return headers
    return underLock(layout, doc, async () => {
      for (const { id } of candidates) {
        const seized = await seize(layout, id)
        if (seized) this.send(layout, seized)
      }
      return layout.headersOf(doc)
    })
  }

  private send(layout: Layout, seized: Seized): void {
    const { header, unlock } = seized
    const claim = this.lease({ doc: header.doc, layout: () => Promise.resolve(layout), seized })
    if (hasPending(header) && this.courier(header.doc, claim)) this.sending.add(header.id)
    else unlock()
  }
}
