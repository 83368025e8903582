// Between one socket's messages and frames: parts, and inflating. Frames come out in order.

import { LaasieError } from './barql/error.js'
import { type Address, Download, MOST_WHOLE, Uploader } from './parts.js'
import type { ServerFrame } from './protocol.js'
import { withDeadline } from './time.js'
import type { Progress } from './traffic.js'

const INFLATE_MS = 30_000

export interface WireEvents {
  received(frame: ServerFrame): void
  progressed(channel: number, progress: Progress): void
  /** A message could not be read, so none after it can be trusted. */
  broke(error: LaasieError, wasDeflated: boolean): void
}

export class Wire {
  /** A large frame has gone whole, to a server that takes no parts, and nothing has come since. */
  hasSentBlind = false
  private uploader: Uploader | undefined
  private download: Download | undefined
  /** Inflating is asynchronous, and the frames behind a deflated one wait for it. */
  private behind: (string | ArrayBuffer)[] | undefined

  constructor(
    private readonly socket: WebSocket,
    private readonly events: WireEvents,
  ) {}

  get isUploading(): boolean {
    return this.uploader?.isBusy ?? false
  }

  get isDownloading(): boolean {
    return this.download !== undefined
  }

  /** A frame with no address is for the socket as a whole, and waits behind nothing. */
  send(frame: string, address?: Address): void {
    if (this.uploader && address) return this.uploader.send(frame, address)
    this.hasSentBlind ||= frame.length > MOST_WHOLE
    this.put(frame)
  }

  flush(): void {
    this.uploader?.flush()
  }

  /** Parts are dealt with as they come, and the frames that they make up in their turn. */
  take(data: string | ArrayBuffer): void {
    this.hasSentBlind = false
    const { download } = this
    if (download && typeof data !== 'string') {
      const whole = download.add(data)
      if (whole !== undefined) this.download = undefined
      this.events.progressed(download.header.channel ?? 0, download.progress)
      if (whole !== undefined) this.decode(whole)
    } else if (typeof data === 'string' && data.startsWith('{"type":"parts"')) {
      this.download = new Download(JSON.parse(data) as Download['header'])
    } else {
      this.decode(data)
    }
  }

  private decode(data: string | ArrayBuffer): void {
    if (this.behind) return void this.behind.push(data)
    if (typeof data === 'string') return this.deliver(data, data)
    const behind: (string | ArrayBuffer)[] = (this.behind = [])
    const late = (): Error => new Error(`it took over ${INFLATE_MS / 1000} seconds`)
    withDeadline(inflate(data), INFLATE_MS, late).then(
      (json) => {
        this.behind = undefined
        this.deliver(json, data)
        for (const next of behind) this.decode(next)
      },
      (error: unknown) => this.events.broke(unreadable(error), true),
    )
  }

  private deliver(json: string, data: string | ArrayBuffer): void {
    try {
      const frame = JSON.parse(json) as ServerFrame
      if (frame.type === 'progress') return this.uploader?.acknowledge(frame.bytes)
      if (frame.type === 'opened') frame.bytes = new Blob([data]).size
      if (frame.type === 'welcome' && frame.parts) {
        this.uploader = new Uploader(
          (part) => this.put(part),
          (channel, progress) => this.events.progressed(channel, progress),
        )
      }
      this.events.received(frame)
    } catch (error) {
      this.events.broke(unreadable(error), false)
    }
  }

  private put(data: string | Uint8Array): void {
    if (this.socket.readyState === 1) this.socket.send(data)
  }
}

async function inflate(bytes: ArrayBuffer): Promise<string> {
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream('deflate'))).text()
}

function unreadable(cause: unknown): LaasieError {
  return new LaasieError('unavailable', `a frame from the server cannot be read: ${String(cause)}`)
}
