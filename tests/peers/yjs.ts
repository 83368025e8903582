// Two servers for Yjs. Both save on a timer, and neither promises that what it has confirmed is stored.

import { HocuspocusProvider, HocuspocusProviderWebsocket } from '@hocuspocus/provider'
import Ws from 'ws'
import { WebsocketProvider } from 'y-websocket'
import * as Y from 'yjs'
import { until } from '../support/server.ts'

/** Their clients stop listening before they close a socket, and one that is still opening then reports an error. */
class WebSocket extends Ws {
  constructor(...args) {
    super(...args)
    this.on('error', Function.prototype)
  }
}

class Replica {
  doc = new Y.Doc()
  map = this.doc.getMap('shapes')
  body = this.doc.getText('body')

  move = (key, place) => this.map.set(key, place)
  shape = (key) => this.map.get(key)
  onMove = (_keys, moved) => this.map.observe(({ keysChanged }) => [...keysChanged].map((key) => moved(key)))
  // Yjs has no counter.
  vote = () => this.map.set('votes', this.votes() + 1)
  votes = () => this.map.get('votes') ?? 0
  text = () => this.body.toString()

  splice(position, deleted, inserted) {
    this.doc.transact(() => {
      this.body.delete(position, deleted)
      this.body.insert(position, inserted)
    })
  }
}

export const hocuspocus = {
  command: ({ port, directory }) => [
    process.execPath,
    `${import.meta.dirname}/servers/hocuspocus.js`,
    port,
    directory,
  ],

  async join(url, name) {
    const replica = new Replica()
    const websocketProvider = new HocuspocusProviderWebsocket({ url, WebSocketPolyfill: WebSocket })
    const provider = new HocuspocusProvider({ name, websocketProvider, document: replica.doc })
    provider.attach()
    await until(() => provider.synced)
    return Object.assign(replica, {
      synced: () => until(() => !provider.hasUnsyncedChanges),
      leave: () => [provider, websocketProvider].forEach((each) => each.destroy()),
    })
  },
}

/** A message that y-sweet sends back once it has dealt with those before it, unless its queue is full. */
const SYNC_STATUS = 102

export const ySweet = {
  command: ({ port, directory }) => [
    process.env.YSWEET_BIN,
    'serve',
    '--host',
    '127.0.0.1',
    '--port',
    port,
    directory,
  ],

  async join(url, name) {
    const replica = new Replica()
    // Without `disableBc`, replicas in one process would talk past the server.
    const settings = { disableBc: true, WebSocketPolyfill: WebSocket }
    const provider = new WebsocketProvider(`${url}/d/${name}/ws`, name, replica.doc, settings)
    await until(() => provider.synced)
    const echo = () =>
      new Promise((resolve) => {
        provider.messageHandlers[SYNC_STATUS] = () => resolve(true)
        provider.ws?.send(new Uint8Array([SYNC_STATUS, 0]))
        setTimeout(resolve, 1000, false)
      })
    return Object.assign(replica, { synced: () => until(echo), leave: () => provider.destroy() })
  },
}
