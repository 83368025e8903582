// Which saved replica is whose. Each tab works under the lock of its own replica. One whose lock is
// free has been left by a closed tab: it is taken over, or its updates are sent, or it is removed.

import type { Replica } from '../replica.js'
import type { Claim, SaverEvents } from '../session.js'
import type { Header, Layout } from './layout.js'
import { Saver } from './saver.js'

type Claimed = Awaited<ReturnType<Claim>>

const hasPending = ({ written, settled }: Header): boolean => written > settled

export class Shelf {
  /** One thing at a time, so that a document being opened gets first pick. */
  private queue: Promise<unknown> = Promise.resolve()

  constructor(private readonly layout: Promise<Layout>) {}

  /** For a document that is being opened. */
  claim(doc: string): Claim {
    return (replica, events) =>
      this.inTurn(async (layout) => {
        const headers = (await layout.headers())
          .filter((header) => header.doc === doc)
          .sort((a, b) => b.time - a.time)
        let claimed: Claimed | undefined
        for (const { id } of [...headers.filter(hasPending), ...headers.slice(0, 1)]) {
          claimed ??= await takeOver(layout, id, replica, events)
        }
        claimed ??= await startAfresh(layout, doc, headers[0], replica, events)
        await prune(layout)
        return claimed
      })
  }

  /** Has `send` deliver the updates of each replica that has been left with some. */
  sweep(send: (doc: string, claim: Claim) => void): Promise<void> {
    return this.inTurn(async (layout) => {
      for (const { id, doc } of (await layout.headers()).filter(hasPending)) {
        const unlock = await layout.storage.lock(id)
        if (!unlock) continue
        send(doc, async (replica, events) => {
          return (
            (await takeOver(layout, id, replica, events, unlock)) ??
            startAfresh(layout, doc, undefined, replica, events)
          )
        })
      }
      await prune(layout)
    })
  }

  private inTurn<T>(work: (layout: Layout) => Promise<T>): Promise<T> {
    const result = this.queue.then(() => this.layout).then(work)
    this.queue = result.catch(() => undefined)
    return result
  }
}

async function takeOver(
  layout: Layout,
  id: string,
  replica: Replica,
  events: SaverEvents,
  held?: () => void,
): Promise<Claimed | undefined> {
  const unlock = held ?? (await layout.storage.lock(id))
  // Read again under the lock, since its last holder may have written since.
  const [header] = unlock ? await layout.headers(id) : []
  if (!unlock || !header) return void unlock?.()
  // If it is damaged, this throws with the lock still held, and so is reported once and left alone.
  replica.restore(await layout.saved(header))
  return { saver: new Saver(layout, header.doc, replica, header, unlock, events), isRestored: true }
}

/** A new replica, which starts from another's confirmed state if there is one. */
async function startAfresh(
  layout: Layout,
  doc: string,
  other: Header | undefined,
  replica: Replica,
  events: SaverEvents,
): Promise<Claimed> {
  const unlock = await layout.storage.lock(replica.id)
  const state = other && (await layout.state(other.id))
  if (state) replica.restore({ ...state, id: replica.id, settled: 0, sent: 0, pending: [] })
  return {
    saver: new Saver(layout, doc, replica, undefined, unlock ?? ((): void => undefined), events),
    isRestored: !!state,
  }
}

/** Removes each replica that nobody holds, has nothing to send, and has a fresher one beside it. */
async function prune(layout: Layout): Promise<void> {
  const seen = new Set<string>()
  for (const header of (await layout.headers()).sort((a, b) => b.time - a.time)) {
    const unlock = seen.has(header.doc) && !hasPending(header) && (await layout.storage.lock(header.id))
    seen.add(header.doc)
    if (!unlock) continue
    try {
      if (!(await layout.headers(header.id)).some(hasPending)) await layout.remove(header.id)
    } finally {
      unlock()
    }
  }
}
