// One socket at a time: dialling, heartbeats, and dialling again. Frames come out in order.

import { LaasieError } from './barql/error.js'
import type { Identity } from './identity.js'
import { Listeners } from './listeners.js'
import { type ServerFrame, toError, VERSION } from './protocol.js'

/** `offline` covers every moment between losing a socket and having the next. */
export type Status = 'connecting' | 'connected' | 'offline' | 'closed'

/** The browser's `WebSocket`, or one like it, such as that of the `ws` package. */
export type WebSocketClass = new (url: string) => object

/** A socket that has been silent this long is pinged, and given up if it stays silent as long again. */
const HEARTBEAT_MS = 10_000
/** A frame shows no progress while it arrives, so a catch-up, which may be large, gets more beats. */
const BEATS_FOR_CATCH_UP = 12
const [FIRST_RETRY_MS, LONGEST_RETRY_MS] = [250, 10_000]

/** A random share of a doubling wait, so that clients cut off together do not return together. */
export function backoff(failures: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** failures, LONGEST_RETRY_MS) * (0.25 + 0.75 * Math.random())
}

export interface ConnectionEvents {
  /** A socket has opened, and `hello` has been sent. */
  greeted(): void
  received(frame: ServerFrame): void
  lost(): void
  /** The socket as a whole was refused. Unless that is `fatal`, it is dialled again. */
  failed(error: LaasieError, fatal: boolean): void
  isCatchingUp(): boolean
}

export class Connection {
  status: Status = 'connecting'
  readonly statusListeners = new Listeners<[Status]>()
  private socket: WebSocket | undefined
  private timer: ReturnType<typeof setTimeout> | undefined
  private failures = 0
  private silentBeats = 0
  private unsentBytes = 0
  private isPaused = false

  constructor(
    private readonly url: string,
    private readonly WebSocket: WebSocketClass,
    private readonly events: ConnectionEvents,
    private readonly identity: Identity | undefined,
  ) {
    this.dial()
    if ('addEventListener' in globalThis) addEventListener('online', this.hurry)
  }

  send(frame: string): void {
    if (this.socket?.readyState === 1) this.socket.send(frame)
  }

  pause(): void {
    this.isPaused = true
    if (this.status !== 'closed') this.hangUp('offline')
  }

  resume(): void {
    this.isPaused = false
    this.hurry()
  }

  close(): void {
    if ('removeEventListener' in globalThis) removeEventListener('online', this.hurry)
    this.hangUp('closed')
  }

  private readonly hurry = (): void => {
    if (!this.socket && !this.isPaused && this.status !== 'closed') this.dial()
  }

  private dial(): void {
    clearTimeout(this.timer)
    const socket = (this.socket = new this.WebSocket(this.url) as WebSocket)
    socket.binaryType = 'arraybuffer'
    const token = this.identity?.token()
    token?.catch(() => undefined)
    socket.onopen = (): void =>
      this.withToken(socket, token, (token) => {
        socket.send(
          JSON.stringify({
            type: 'hello',
            version: VERSION,
            deflate: 'DecompressionStream' in globalThis,
            token,
          }),
        )
        this.events.greeted()
      })
    const fail = (): void => {
      if (socket === this.socket) this.fail()
    }
    socket.onerror = socket.onclose = fail
    // Inflating is asynchronous, and the frames behind a deflated one wait for it.
    const waiting: (string | ArrayBuffer)[] = []
    const drain = async (): Promise<void> => {
      for (let data = waiting[0]; data !== undefined; waiting.shift(), data = waiting[0]) {
        const json = typeof data === 'string' ? data : await inflate(data)
        const frame = JSON.parse(json) as ServerFrame
        if (frame.type === 'opened') frame.bytes = new Blob([data]).size
        if (socket === this.socket) this.receive(frame)
      }
    }
    socket.onmessage = ({ data }: MessageEvent<string | ArrayBuffer>): void => {
      this.silentBeats = 0
      if (waiting.push(data) === 1) drain().catch(fail)
    }
    this.silentBeats = 0
    this.timer = setTimeout(this.beat, HEARTBEAT_MS)
  }

  private withToken(
    socket: WebSocket,
    token: Promise<string | undefined> | undefined,
    use: (token?: string) => void,
  ): void {
    if (!token) return use()
    token.then(
      (token) => socket === this.socket && use(token),
      (error: unknown) => {
        const refusal =
          error instanceof LaasieError
            ? error
            : new LaasieError('unauthorized', `there is no token: ${String(error)}`)
        if (socket === this.socket) this.refused(refusal)
      },
    )
  }

  private receive(frame: ServerFrame): void {
    if (frame.type === 'welcome') return this.setStatus('connected')
    if (frame.type === 'error' && frame.channel === undefined) return this.refused(toError(frame.error))
    if (frame.type === 'expiring' && this.socket) {
      return this.withToken(this.socket, this.identity?.token(), (token) =>
        this.send(JSON.stringify({ type: 'token', token })),
      )
    }
    // Not on `welcome`: a server that greets and then drops the socket must not be dialled in a loop.
    if (frame.type !== 'error') this.failures = 0
    this.events.received(frame)
  }

  /** The next token may be a good one, and a full server may have room. Nothing else will change. */
  private refused(error: LaasieError): void {
    this.fail()
    this.events.failed(error, !['unauthorized', 'unavailable', 'limit'].includes(error.code))
  }

  private readonly beat = (): void => {
    const unsentBytes = this.socket?.bufferedAmount ?? 0
    if (unsentBytes < this.unsentBytes) this.silentBeats = 0
    this.unsentBytes = unsentBytes

    const patience = this.status === 'connected' && this.events.isCatchingUp() ? BEATS_FOR_CATCH_UP : 2
    if (++this.silentBeats > patience) return this.fail()
    if (this.silentBeats > 1) this.send('{"type":"ping"}')
    this.timer = setTimeout(this.beat, HEARTBEAT_MS)
  }

  private fail(): void {
    this.hangUp('offline', backoff(this.failures++))
  }

  private hangUp(status: Status, retryMs?: number): void {
    const socket = this.socket
    this.socket = undefined
    clearTimeout(this.timer)
    if (retryMs !== undefined) this.timer = setTimeout(this.hurry, retryMs)
    if (socket) {
      socket.onopen = socket.onmessage = null
      socket.close()
    }
    this.events.lost()
    this.setStatus(status)
  }

  private setStatus(status: Status): void {
    if (status === this.status) return
    this.status = status
    this.statusListeners.call(status)
  }
}

function inflate(bytes: ArrayBuffer): Promise<string> {
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream('deflate'))).text()
}

/** The socket's address for a server's, which may be `http` or `ws`, with or without the route. */
export function socketUrl(server: string | URL): string {
  const [, secure, rest] =
    /^(?:http|ws)(s?):\/\/([^?#]+?)(?:\/v1\/ws)?\/*(?:[?#].*)?$/i.exec(String(server)) ?? []
  if (!rest)
    throw new LaasieError('invalid', `"${String(server)}" is not an address such as ws://127.0.0.1:7470`)
  return `ws${secure ? 's' : ''}://${rest}/v1/ws`
}
