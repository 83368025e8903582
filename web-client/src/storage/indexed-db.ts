// The browser's backend for storage.

import type { Backend } from './backend.js'

const STORE = 'entries'
/** A transaction that has not ended by now may be on a connection that is stuck, so later ones get another. */
const STUCK_MS = 5000

export function indexedDbBackend(name: string): Backend {
  let database: Promise<IDBDatabase> | undefined

  /** Its transactions still finish. */
  const drop = (stale: Promise<IDBDatabase>): void => {
    if (database === stale) database = undefined
    stale.then(
      (connection) => connection.close(),
      () => undefined,
    )
  }

  const open = (): Promise<IDBDatabase> => {
    const opening = new Promise<IDBDatabase>((resolve, reject) => {
      const request = indexedDB.open(name, 1)
      request.onupgradeneeded = (): unknown => request.result.createObjectStore(STORE)
      request.onerror = (): void => reject(request.error ?? new Error('IndexedDB cannot be opened'))
      request.onsuccess = (): void => {
        request.result.onversionchange = request.result.onclose = (): void => drop(opening)
        resolve(request.result)
      }
    })
    return opening
  }

  /** Gives what `use` returns, once the transaction is complete. */
  async function transact<T>(mode: IDBTransactionMode, use: (store: IDBObjectStore) => T): Promise<T> {
    const connection = (database ??= open())
    const timer = setTimeout(() => drop(connection), STUCK_MS)
    try {
      const transaction = (await connection).transaction(STORE, mode, { durability: 'strict' })
      return await new Promise((resolve, reject) => {
        transaction.onabort = (): void =>
          reject(transaction.error ?? new Error('the transaction was aborted'))
        try {
          const result = use(transaction.objectStore(STORE))
          transaction.oncomplete = (): void => resolve(result)
          // Without this, a page that is closing would drop the write.
          transaction.commit()
        } catch (error) {
          reject(error instanceof Error ? error : new Error(String(error)))
          transaction.abort()
        }
      })
    } catch (error) {
      // The browser may have closed the connection, so the next try makes another.
      drop(connection)
      throw error
    } finally {
      clearTimeout(timer)
    }
  }

  return {
    async read(prefix) {
      const range = IDBKeyRange.bound(prefix, `${prefix}\uffff`)
      const [keys, values] = await transact(
        'readonly',
        (store) => [store.getAllKeys(range), store.getAll(range)] as const,
      )
      return keys.result.map((key, index) => [key as string, values.result[index] as string])
    },
    write: (changes) =>
      transact('readwrite', (store) => {
        for (const [key, value] of changes) void (value === null ? store.delete(key) : store.put(value, key))
      }),
    lock: (lock) =>
      new Promise((resolve, reject) => {
        if (!('locks' in navigator))
          throw new Error('this page has no Web Locks; serve it over HTTPS or from localhost')
        const hold = (granted: Lock | null): unknown =>
          granted ? new Promise<void>(resolve) : resolve(undefined)
        navigator.locks.request(`${name} ${lock}`, { ifAvailable: true }, hold).catch(reject)
      }),
  }
}
