// Storage, by which documents and their pending updates outlive a reload.

import { LaasieError } from '../barql/error.js'
import type { Identity } from '../identity.js'
import { withAlarm } from '../time.js'
import type { Backend } from './backend.js'
import { withDeadlines } from './deadlines.js'
import { indexedDbBackend } from './indexed-db.js'
import { Layout, userKey } from './layout.js'
import { type Courier, type Leases, Shelf } from './shelf.js'

export type { Backend }

/** How long saved documents wait for a token to say whose they are to be. */
const TOKEN_MS = 3000

/** By backend, and then by server. */
const leases = new WeakMap<Backend, Map<string, Leases>>()
const databases = new Map<string, Backend>()

/** For the `storage` option of `connect`. */
export class ClientStorage {
  constructor(private readonly backend: Backend) {}

  /** @internal */
  shelf(
    url: string,
    identity: Identity | undefined,
    courier: Courier,
    complain: (error: LaasieError) => void,
  ): Shelf {
    const storage = withDeadlines(this.backend)
    const asked = identity && ask(identity, complain)
    // Or with a token that is always late, every load would be taken for the user before.
    identity?.strangers.add((user) => void storage.write([[userKey(url), user]]).catch(() => undefined))
    const open = async (): Promise<Layout> => {
      await asked
      return new Layout(storage, url, identity && (await userOf(storage, url, identity)))
    }
    const byServer = leases.get(this.backend) ?? new Map<string, Leases>()
    const shared = byServer.get(url) ?? (new Map() as Leases)
    leases.set(this.backend, byServer.set(url, shared))
    return new Shelf(open, shared, courier)
  }
}

/** Resolves when there is a token, or the token function has failed or has had its time. */
function ask(identity: Identity, complain: (error: LaasieError) => void): Promise<void> {
  return new Promise((resolve) => {
    const late = (): void => {
      complain(
        new LaasieError(
          'unavailable',
          "the token function has not answered, so the last user's documents are shown",
        ),
      )
      resolve()
    }
    withAlarm(identity.token(), TOKEN_MS, late).then(
      () => resolve(),
      () => resolve(),
    )
  })
}

/** With no network there may be no token, and the client is then the last user's. */
async function userOf(storage: Backend, url: string, identity: Identity): Promise<string> {
  const [[, last] = []] = await storage.read(userKey(url))
  const user = (identity.user ??= last)
  if (user === undefined) throw new Error('there is no token yet to say whose it would be')
  if (user !== last) await storage.write([[userKey(url), user]])
  return user
}

/** Storage in the browser's IndexedDB. It needs Web Locks, which pages have on HTTPS and on localhost. */
export function indexedDbStorage(name = 'laasie'): ClientStorage {
  const backend = databases.get(name) ?? indexedDbBackend(name)
  databases.set(name, backend)
  return new ClientStorage(backend)
}
