// Storage, by which documents and their pending updates outlive a reload.

import type { Identity } from '../identity.js'
import type { Backend } from './backend.js'
import { indexedDbBackend } from './indexed-db.js'
import { Layout } from './layout.js'
import { Shelf } from './shelf.js'

export type { Backend }

/** For the `storage` option of `connect`. */
export class ClientStorage {
  constructor(private readonly backend: Backend) {}

  /** @internal */
  shelf(url: string, identity: Identity | undefined): Shelf {
    const user = identity ? this.user(url, identity) : Promise.resolve(undefined)
    const layout = user.then((user) => new Layout(this.backend, url, user))
    layout.catch(() => undefined) // Each document reports it.
    return new Shelf(layout)
  }

  /** With no network there may be no token, and the client is then the last user's. */
  private async user(url: string, identity: Identity): Promise<string> {
    const key = `${JSON.stringify([url])}/user`
    await identity.token().catch(() => undefined)
    const [[, last] = []] = await this.backend.read(key)
    const user = (identity.user ??= last)
    if (user === undefined) throw new Error('there is no token yet to say whose it would be')
    if (user !== last) await this.backend.write([[key, user]])
    return user
  }
}

/** Storage in the browser's IndexedDB. It needs Web Locks, which pages have on HTTPS and on localhost. */
export function indexedDbStorage(name = 'laasie'): ClientStorage {
  return new ClientStorage(indexedDbBackend(name))
}
