// A connection to a server, shared by the documents that are open on it.

import { LaasieError } from './barql/error.js'
import { wellFormed } from './barql/json.js'
import type { Channel, Link } from './channel.js'
import { Connection, socketUrl, type Status, type WebSocketClass } from './connection.js'
import { Doc } from './doc.js'
import { type ServerFrame, toError } from './protocol.js'

export interface Options {
  /** For a runtime with no `WebSocket` of its own, such as Node 20. */
  readonly WebSocket?: WebSocketClass
}

/** Connects to a server, such as `ws://127.0.0.1:7470`, and stays connected until it is closed. */
export function connect(url: string | URL, options: Options = {}): Client {
  const WebSocket = options.WebSocket ?? (globalThis as Options).WebSocket
  if (!WebSocket) {
    throw new LaasieError(
      'invalid',
      "there is no WebSocket here; import one from 'ws' and call connect(url, { WebSocket })",
    )
  }
  return new Client(socketUrl(url), WebSocket)
}

export class Client {
  private readonly connection: Connection
  private readonly docs = new Map<string, Doc>()
  private readonly channels = new Map<number, Channel>()
  private lastChannel = 0
  private isGreeted = false

  private readonly link: Link = {
    send: (frame) => this.connection.send(frame),
    release: (number) => void this.channels.delete(number ?? 0),
    renumber: (channel, old) => {
      this.link.release(old)
      this.channels.set(++this.lastChannel, channel)
      return this.lastChannel
    },
  }

  /** @internal */
  constructor(url: string, WebSocket: WebSocketClass) {
    this.connection = new Connection(url, WebSocket, {
      greeted: (): void => {
        this.isGreeted = true
        this.docs.forEach((doc) => doc.channel.open())
      },
      lost: (): void => {
        this.isGreeted = false
        this.docs.forEach((doc) => doc.channel.lost())
      },
      received: (frame): void => this.route(frame),
      isCatchingUp: (): boolean => [...this.docs.values()].some((doc) => doc.channel.state === 'opening'),
    })
  }

  get status(): Status {
    return this.connection.status
  }

  /** Calls the listener whenever the status changes. Returns the unsubscribe. */
  subscribe(listener: (status: Status) => void): () => void {
    return this.connection.statusListeners.add(listener)
  }

  /** Opens a document, or gives the one that is already open under that name. */
  open<T = unknown>(name: string): Doc<T> {
    if (this.status === 'closed') throw new LaasieError('closed', 'this client is closed')
    if (typeof name !== 'string') throw new LaasieError('invalid', "a document's name must be a string")
    let doc = this.docs.get(wellFormed(name))
    if (!doc) {
      doc = new Doc(name, this.link, () => this.docs.delete(name))
      this.docs.set(name, doc)
      if (this.isGreeted) doc.channel.open()
    }
    return doc as Doc<T>
  }

  /** Goes offline until `reconnect`. Documents stay usable, and their updates wait. */
  disconnect(): void {
    this.connection.pause()
  }

  /** Dials now, after `disconnect` or instead of waiting for the next try. */
  reconnect(): void {
    this.connection.resume()
  }

  /** Closes every document and the socket. */
  close(): void {
    this.docs.forEach((doc) => doc.close())
    this.connection.close()
  }

  private route(frame: ServerFrame): void {
    if (frame.type === 'opened' || frame.type === 'entries' || frame.type === 'closed') {
      this.channels.get(frame.channel)?.receive(frame)
    } else if (frame.type === 'error' && frame.channel === undefined) {
      // The server cannot understand this client, and no retry will change that.
      this.docs.forEach((doc) => doc.channel.fail(toError(frame.error)))
      this.connection.close()
    }
  }
}
