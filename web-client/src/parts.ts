// Large frames in parts, so that both ends can tell a slow link from a dead one. docs/protocol.md has the rules.

import type { Progress } from './traffic.js'

export const PART_BYTES = 16 << 10
/** A frame of up to this many UTF-16 units goes whole. */
export const MOST_WHOLE = 32 << 10
/**
 * As much is sent ahead of the server as it has taken in the last second, within these bounds. So a token or
 * another document's frame waits behind about a second's worth.
 */
const [LEAST_WINDOW, MOST_WINDOW] = [2 * PART_BYTES, 16 * PART_BYTES]

/** Which channel a frame is for. */
export interface Address {
  readonly doc: string
  readonly channel: number
}

interface Upload extends Address {
  readonly bytes: Uint8Array
  sent: number
}

/** One socket's outgoing frames. Those of one document keep their order. */
export class Uploader {
  private readonly queue: (Address & { readonly frame: string })[] = []
  /** How many frames of each document are in the queue, or on their way in parts. */
  private readonly waiting = new Map<string, number>()
  private upload: Upload | undefined
  /** When the last parts were acknowledged. */
  private acknowledged: number[] = []

  constructor(
    private readonly put: (data: string | Uint8Array) => void,
    private readonly report: (channel: number, progress: Progress) => void,
  ) {}

  get isBusy(): boolean {
    return this.upload !== undefined
  }

  send(frame: string, address: Address): void {
    const waiting = this.waiting.get(address.doc) ?? 0
    if (waiting === 0 && frame.length <= MOST_WHOLE) return this.put(frame)
    this.waiting.set(address.doc, waiting + 1)
    this.queue.push({ ...address, frame })
    this.pump(0, this.window())
  }

  /** The server has this many bytes of the oldest frame that it has not had whole. */
  acknowledge(loaded: number): void {
    const { upload } = this
    if (!upload) return
    const total = upload.bytes.length
    if (loaded === total) this.finish(upload)
    this.acknowledged = [...this.acknowledged, Date.now()].slice(-MOST_WINDOW / PART_BYTES)
    this.pump(loaded === total ? 0 : loaded, this.window())
    this.report(upload.channel, { direction: 'upload', loaded, total })
  }

  /** For a socket that is about to be closed. */
  flush(): void {
    for (let upload; (upload = this.upload); this.pump(0, 0)) {
      this.pump(0, Infinity)
      this.finish(upload)
    }
  }

  private window(): number {
    const recent = this.acknowledged.filter((time) => Math.abs(Date.now() - time) < 1000)
    return Math.min(LEAST_WINDOW + recent.length * PART_BYTES, MOST_WINDOW)
  }

  private pump(loaded: number, window: number): void {
    const upload = this.upload ?? this.next()
    while (upload && upload.sent < Math.min(upload.bytes.length, loaded + window))
      this.put(upload.bytes.subarray(upload.sent, (upload.sent += PART_BYTES)))
  }

  /** Sends the queue up to its next large frame, and starts on that. */
  private next(): Upload | undefined {
    const large = this.queue.findIndex(({ frame }) => frame.length > MOST_WHOLE)
    for (const { frame, ...address } of this.queue.splice(0, large < 0 ? Infinity : large + 1)) {
      if (frame.length > MOST_WHOLE) {
        this.upload = { ...address, bytes: new TextEncoder().encode(frame), sent: 0 }
        this.put(`{"type":"parts","bytes":${this.upload.bytes.length}}`)
      } else {
        this.put(frame)
        this.leave(address)
      }
    }
    return this.upload
  }

  private finish(upload: Upload): void {
    this.upload = undefined
    this.leave(upload)
  }

  private leave({ doc }: Address): void {
    const waiting = (this.waiting.get(doc) ?? 0) - 1
    if (waiting > 0) this.waiting.set(doc, waiting)
    else this.waiting.delete(doc)
  }
}

/** A frame that is arriving in parts. */
export class Download {
  private readonly bytes: Uint8Array<ArrayBuffer>
  private loaded = 0

  constructor(
    readonly header: { readonly bytes: number; readonly channel?: number; readonly deflate?: boolean },
  ) {
    this.bytes = new Uint8Array(header.bytes)
  }

  get progress(): Progress {
    return { direction: 'download', loaded: this.loaded, total: this.bytes.length }
  }

  /** After the last part, gives the frame as it would have come whole. */
  add(part: ArrayBuffer): string | ArrayBuffer | undefined {
    this.bytes.set(new Uint8Array(part), this.loaded)
    this.loaded += part.byteLength
    if (this.loaded < this.bytes.length) return undefined
    return this.header.deflate ? this.bytes.buffer : new TextDecoder().decode(this.bytes)
  }
}
