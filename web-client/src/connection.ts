// One socket at a time: dialling, heartbeats, and dialling again.

import { LaasieError } from './barql/error.js'
import type { Identity } from './identity.js'
import { Listeners } from './listeners.js'
import type { Address } from './parts.js'
import { type ServerFrame, toError, VERSION } from './protocol.js'
import type { Progress } from './traffic.js'
import { Wire } from './wire.js'

/** `offline` covers every moment between losing a socket and having the next. */
export type Status = 'connecting' | 'connected' | 'offline' | 'closed'

/** The browser's `WebSocket`, or one like it, such as that of the `ws` package. */
export type WebSocketClass = new (url: string) => object

/** A socket that has been silent this long is pinged, and given up if it stays silent as long again. */
const HEARTBEAT_MS = 10_000
/** A released server shows no progress with a large frame, so while one may be on its way there are more beats. */
const BEATS_FOR_LARGE_FRAMES = 12
/** The server's call for a new token may be stuck behind a download, so then it is not waited for. */
const RENEW_AHEAD_MS = 60_000
const [FIRST_RETRY_MS, LONGEST_RETRY_MS] = [250, 10_000]

/** A random share of a doubling wait, so that clients cut off together do not return together. */
export function backoff(failures: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** failures, LONGEST_RETRY_MS) * (0.25 + 0.75 * Math.random())
}

export interface ConnectionEvents {
  /** A socket has opened, and `hello` has been sent. */
  greeted(): void
  received(frame: ServerFrame): void
  progressed(channel: number, progress: Progress): void
  /** A beat has passed in which the server was heard, and nothing large was on its way. */
  idled(): void
  lost(): void
  /** The socket as a whole was refused. Unless that is `fatal`, it is dialled again. */
  failed(error: LaasieError, fatal: boolean): void
  isCatchingUp(): boolean
}

export class Connection {
  status: Status = 'connecting'
  readonly statusListeners = new Listeners<[Status]>()
  private socket: WebSocket | undefined
  private wire: Wire | undefined
  private timer: ReturnType<typeof setTimeout> | undefined
  private failures = 0
  private silentBeats = 0
  private unsentBytes = 0
  private isPaused = false
  private canInflate = 'DecompressionStream' in globalThis
  /** For how many beats the token function has kept this socket waiting, if it has. */
  private tokenBeats: number | undefined

  constructor(
    private readonly url: string,
    private readonly WebSocket: WebSocketClass,
    private readonly events: ConnectionEvents,
    private readonly identity: Identity | undefined,
  ) {
    this.dial()
    if ('addEventListener' in globalThis) addEventListener('online', this.hurry)
  }

  send(frame: string, address?: Address): void {
    this.wire?.send(frame, address)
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
    this.wire?.flush()
    this.hangUp('closed')
  }

  /** Calls `then` once the fresh token has been sent, unless the socket is lost first. */
  renewToken(then?: () => void): void {
    if (!this.socket) return
    this.withToken(this.socket, this.identity?.token(), (token) => {
      this.send(JSON.stringify({ type: 'token', token }))
      then?.()
    })
  }

  private readonly hurry = (): void => {
    if (!this.socket && !this.isPaused && this.status !== 'closed') this.dial()
  }

  private dial(): void {
    clearTimeout(this.timer)
    const socket = (this.socket = new this.WebSocket(this.url) as WebSocket)
    socket.binaryType = 'arraybuffer'
    const wire = new Wire(socket, {
      received: (frame): void => void (socket === this.socket && this.receive(frame)),
      progressed: (...progress): void => void (socket === this.socket && this.events.progressed(...progress)),
      broke: (error, wasDeflated): void => {
        this.canInflate &&= !wasDeflated
        if (socket === this.socket) this.refused(error)
      },
    })
    this.wire = wire
    const token = this.identity?.token()
    token?.catch(() => undefined)
    socket.onopen = (): void =>
      this.withToken(socket, token, (token) => {
        const deflate = this.canInflate
        socket.send(
          JSON.stringify({
            type: 'hello',
            version: VERSION,
            deflate,
            parts: true,
            appends: true,
            packed: true,
            token,
          }),
        )
        this.events.greeted()
      })
    socket.onerror = socket.onclose = (): void => {
      if (socket === this.socket) this.fail()
    }
    socket.onmessage = ({ data }: MessageEvent<string | ArrayBuffer>): void => {
      this.silentBeats = 0
      wire.take(data)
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
    this.tokenBeats ??= this.status === 'connected' ? -1 : 0
    token.then(
      (token) => {
        if (socket !== this.socket) return
        this.tokenBeats = undefined
        use(token)
      },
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
    if (frame.type === 'welcome') {
      this.events.received(frame)
      return this.setStatus('connected')
    }
    if (frame.type === 'error' && frame.channel === undefined) return this.refused(toError(frame.error))
    if (frame.type === 'expiring') return this.renewToken()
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

    const { isUploading, isDownloading, hasSentBlind } = this.wire ?? {}
    const isBlind = this.status === 'connected' && (hasSentBlind || this.events.isCatchingUp())
    if (++this.silentBeats > (isBlind ? BEATS_FOR_LARGE_FRAMES : 2)) return this.fail()
    this.timer = setTimeout(this.beat, HEARTBEAT_MS)
    // The server's own pings are stuck behind a download, and it must hear something.
    if (this.silentBeats > 1 || isDownloading) this.send('{"type":"ping"}')
    if (isDownloading && (this.identity?.expires ?? Infinity) < Date.now() + RENEW_AHEAD_MS) this.renewToken()
    if (this.tokenBeats !== undefined && ++this.tokenBeats === 1)
      this.events.failed(new LaasieError('unavailable', 'the token function has not answered'), false)
    if (this.silentBeats === 1 && !isUploading && !isDownloading) this.events.idled()
  }

  private fail(): void {
    this.hangUp('offline', backoff(this.failures++))
  }

  private hangUp(status: Status, retryMs?: number): void {
    const socket = this.socket
    this.socket = this.wire = this.tokenBeats = undefined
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

/** The socket's address for a server's, which may be `http` or `ws`, with or without the route. */
export function socketUrl(server: string | URL): string {
  const [, secure, rest] =
    /^(?:http|ws)(s?):\/\/([^?#]+?)(?:\/v1\/ws)?\/*(?:[?#].*)?$/i.exec(String(server)) ?? []
  if (!rest)
    throw new LaasieError('invalid', `"${String(server)}" is not an address such as ws://127.0.0.1:7470`)
  return `ws${secure ? 's' : ''}://${rest}/v1/ws`
}
