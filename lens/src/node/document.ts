// The history of a document on a server, as entries.

import { setTimeout as sleep } from 'node:timers/promises'
import { entriesOf, PAGE, type Page } from '../history.js'

const LOOK_EVERY_MS = 250
const RETRY_AFTER_MS = 1000

/** The server may be back soon. */
class Outage extends Error {}

/** Gives them a page at a time. One that `follows` never ends, and outlasts a restart of the server. */
export async function* historyAt(
  address: string,
  follows: boolean,
  warn: (message: string) => void,
): AsyncGenerator<unknown[]> {
  const route = new URL(address)
  const [, document] = /^(.*\/v1\/docs\/[^/]+)(?:\/history)?\/?$/.exec(route.pathname) ?? []
  if (!document) throw new Error(`expected a document's address, such as ${route.origin}/v1/docs/board`)
  route.pathname = `${document}/history`
  route.searchParams.set('limit', `${PAGE}`)

  let page = await get(route)
  if (page.t === 0) warn('nothing has been written to this document')
  // While it waits, it asks for its last entry again, to see that the history is still the same one.
  let last: Page['entries'][number] | undefined
  for (;;) {
    const seen = last?.t ?? 0
    yield entriesOf(page).filter(({ t }) => t > seen)
    last = page.entries.at(-1) ?? last
    if (page.next === null && !follows) return
    if (page.next === null) await sleep(LOOK_EVERY_MS)
    const from = page.next ?? (last && last.t > page.earliest ? last.t : page.t + 1)
    route.searchParams.set('from', `${from}`)
    page = follows ? await getPatiently(route, warn) : await get(route)
    if (last && (page.t < last.t || (from === last.t && page.entries[0]?.time !== last.time))) {
      throw new Error('the document has been erased or restored')
    }
  }
}

async function getPatiently(route: URL, warn: (message: string) => void): Promise<Page> {
  for (let tries = 0; ; tries++) {
    try {
      return await get(route)
    } catch (error) {
      if (!(error instanceof Outage)) throw error
      if (tries === 0) warn(`${error.message}; trying again`)
      await sleep(RETRY_AFTER_MS)
    }
  }
}

async function get(route: URL): Promise<Page> {
  const token = process.env.LAASIE_TOKEN?.trim()
  const unreachable = (): never => {
    throw new Outage(`${route.origin} does not answer`)
  }
  const response = await fetch(route, { headers: token ? { authorization: `Bearer ${token}` } : {} }).catch(
    unreachable,
  )
  const text = await response.text().catch(unreachable)
  const isJson = response.headers.get('content-type')?.includes('json')
  const answer = (isJson ? JSON.parse(text) : {}) as Partial<Page> & { error?: { message: string } }
  if (response.ok && answer.entries) return answer as Page
  const message =
    answer.error?.message ?? `${route.origin} answered ${response.status}, and not with a history`
  if (response.status >= 500) throw new Outage(message)
  throw new Error(
    [401, 403].includes(response.status) ? `${message}; put an admin's token in LAASIE_TOKEN` : message,
  )
}
