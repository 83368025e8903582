// Hooks for React 18 and later. Each renders its component again only when what it returns changes.
// Only `useView` opens anything, and it closes that again, so StrictMode's second mount is harmless.
// On a server, and while hydrating, each gives what it would before anything has loaded, so that the two agree.

import { useCallback, useEffect, useState, useSyncExternalStore } from 'react'
import type { At, Client, Doc, Frozen, ItemAt, ListItem, Path, Peer, Status, Update, View } from './index.js'
import { treeOf } from './update.js'

const NONE = Object.freeze([])

/** `key` stands for the arguments that `subscribe` depends on, so that a path can be written inline. */
function useSource<V>(
  source: unknown,
  key: string,
  subscribe: (changed: () => void) => () => void,
  read: () => V,
  unloaded: V,
): V {
  return useSyncExternalStore(useCallback(subscribe, [source, key]), read, () => unloaded)
}

/** The value at a path, or `undefined`. */
export function useValue<T, Self, const P extends Path<T>>(
  doc: Doc<T, Self>,
  path: P,
): Frozen<At<T, P>> | undefined {
  return useSource(
    doc,
    JSON.stringify(path),
    (changed) => doc.subscribe(path, changed),
    () => doc.get(path),
    undefined,
  )
}

/** The items of the list at a path. An item that has not changed is the same object, for `memo`. */
export function useList<T, Self, const P extends Path<T>>(
  doc: Doc<T, Self>,
  path: P,
): readonly ListItem<ItemAt<T, P>>[] {
  const list = doc.list(path)
  return useSource(
    list,
    '',
    (changed) => list.subscribe(changed),
    () => list.items(),
    NONE,
  )
}

/** The other replicas' presence. */
export function usePresence<T, Self>({ presence }: Doc<T, Self>): readonly Peer<Self>[] {
  return useSource(
    presence,
    '',
    (changed) => presence.subscribe(changed),
    () => presence.others,
    NONE,
  )
}

export function useStatus(client: Client): Status {
  return useSource(
    client,
    '',
    (changed) => client.subscribe(changed),
    () => client.status,
    'connecting',
  )
}

/** Whether the document has a state to show yet. */
export function useReady({ ready }: Pick<Doc, 'ready'>): boolean {
  const [resolved, setResolved] = useState<Promise<void>>()
  useEffect(() => {
    let isWanted = true
    ready.then(
      () => isWanted && setResolved(ready),
      () => undefined,
    )
    return (): void => void (isWanted = false)
  }, [ready])
  return resolved === ready
}

/** The value of a BarQL expression on a document that is not loaded. It may be written inline. */
export function useView<V = unknown>(
  client: Client,
  name: string,
  expression: Update | string,
): Pick<View<V>, 'value' | 'error'> {
  const key = JSON.stringify([name, treeOf(expression)])
  const [shown, show] = useState<Pick<View<V>, 'value' | 'error'> & { client: Client; key: string }>()
  useEffect(() => {
    const view = client.view<V>(name, expression)
    view.subscribe((value) => show({ value, error: view.error, client, key }))
    return (): void => {
      view.close()
      // If it comes back, a first value of null would not replace this one.
      show(undefined)
    }
  }, [client, key])
  return shown?.client === client && shown.key === key ? shown : { value: undefined, error: undefined }
}
