// Which saved replica is whose. Each open document holds the lock of its own replica, so one whose lock is
// free has been left. It is taken over, or its updates are sent, or it is removed.
//
// A tab that only tries a lock would look to another like its owner. So all that is done under one more
// lock, the document's, and whoever takes a replica first notes that its updates were left.

import { sleep } from '../time.js'
import { hasPending, type Header, lastWrite, type Layout } from './layout.js'

/** The document's lock is held for a few calls. A tab that keeps it for this long is frozen. */
const LONGEST_WAIT_MS = 2000
const POLL_MS = 10
/** After a reload, the locks of the last page may be held for a moment more. */
const GRACE_MS = [50, 100, 150]

export interface Seized {
  readonly header: Header
  readonly unlock: () => void
}

export async function underLock<T>(layout: Layout, doc: string, work: () => Promise<T>): Promise<T> {
  const name = `${layout.scope}/${doc}`
  let unlock = await layout.storage.lock(name)
  for (let waited = 0; !unlock && waited < LONGEST_WAIT_MS; waited += POLL_MS) {
    await sleep(POLL_MS)
    unlock = await layout.storage.lock(name)
  }
  try {
    return await work()
  } finally {
    unlock?.()
  }
}

/** Takes a replica, unless somebody has it. */
export async function seize(layout: Layout, id: string): Promise<Seized | undefined> {
  const unlock = await layout.storage.lock(id)
  if (!unlock) return undefined
  try {
    // Its last holder may have written since it was last read.
    const found = await layout.header(id)
    if (found) return { header: await markAsLeft(layout, found), unlock }
  } catch (error) {
    unlock()
    throw error
  }
  return void unlock()
}

/** A tab that was killed has not done this itself. */
async function markAsLeft(layout: Layout, found: Header): Promise<Header> {
  const { id, written, left = [] } = found
  if (!hasPending(found) || left.at(-1)?.[0] === written) return found
  const header = { ...found, left: [...left, [written, lastWrite(found)] as const] }
  // A full disk must not keep the updates from being sent.
  await layout.storage.write([[layout.headerKey(id), JSON.stringify(header)]]).catch(() => undefined)
  return header
}

/** For a document that is being opened: the replica that has the latest updates, or else the latest state. */
export async function seizeBest(
  layout: Layout,
  headers: readonly Header[],
  canWait: () => boolean,
): Promise<Seized | undefined> {
  const withUpdates = headers.filter(hasPending).sort((a, b) => lastWrite(b) - lastWrite(a))
  for (const pause of withUpdates.length > 0 ? [0, ...GRACE_MS] : []) {
    if (pause > 0 && !canWait()) break
    if (pause > 0) await sleep(pause)
    for (const { id } of withUpdates) {
      const seized = await seize(layout, id)
      if (seized) return seized
    }
  }
  const [freshest] = byFreshness(headers)
  return freshest && !hasPending(freshest) ? seize(layout, freshest.id) : undefined
}

export function byFreshness(headers: readonly Header[]): Header[] {
  return headers.toSorted((a, b) => b.time - a.time)
}

/** Of one document's replicas, those that have nothing to send, and have a fresher one beside them. */
export function superseded(headers: readonly Header[]): Header[] {
  return byFreshness(headers).filter((header, index) => index > 0 && !hasPending(header))
}

export async function prune(layout: Layout, headers: readonly Header[]): Promise<void> {
  for (const { id } of superseded(headers)) {
    const seized = await seize(layout, id)
    try {
      if (seized && !hasPending(seized.header)) await layout.remove(id)
    } finally {
      seized?.unlock()
    }
  }
}
