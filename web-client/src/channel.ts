// Carries one replica's side of the protocol: opening, sending what is pending, acknowledging, and
// opening again when the server asks.

import type { LaasieError } from './barql/error.js'
import { backoff } from './connection.js'
import { type ChannelFrame, toError } from './protocol.js'
import type { Replica, Settlement } from './replica.js'

/** A replica with nothing to send says how far it has got at most this often. */
const ACK_MS = 1000

export interface ChannelEvents {
  advanced(settlements: Settlement[]): void
  /** Something went wrong. Unless it is `fatal`, the channel opens again. */
  failed(error: LaasieError, fatal: boolean): void
}

/** What a channel needs of its client. */
export interface Link {
  send(frame: string): void
  /** Routes the frames of a new channel number here, in place of the old one. */
  renumber(channel: Channel, old: number | undefined): number
  release(number: number | undefined): void
}

export class Channel {
  state: 'down' | 'opening' | 'open' = 'down'
  private number: number | undefined
  private timer: ReturnType<typeof setTimeout> | undefined
  private failures = 0
  private isFlushQueued = false

  constructor(
    private readonly name: string,
    private readonly replica: Replica,
    private readonly link: Link,
    private readonly events: ChannelEvents,
  ) {}

  /** Each opening has a new number, so frames left over from the last cannot be taken for its own. */
  open(): void {
    this.stop('opening')
    this.number = this.link.renumber(this, this.number)
    this.send({ type: 'open', doc: this.name, ...this.replica.position() })
  }

  lost(): void {
    this.stop('down')
  }

  /** With `forget` the server drops the replica's record, so it must never be opened again. */
  close(forget: boolean): void {
    this.flush()
    if (this.state !== 'down') this.send({ type: 'close', forget })
    this.stop('down')
    this.link.release(this.number)
  }

  /** The writes of one turn of the event loop go in one frame. */
  flushSoon(): void {
    if (this.isFlushQueued) return
    this.isFlushQueued = true
    queueMicrotask(() => {
      this.isFlushQueued = false
      this.flush()
    })
  }

  receive(frame: ChannelFrame): void {
    if (frame.type === 'closed') {
      this.stop('down')
      return frame.error ? this.fail(toError(frame.error)) : this.open()
    }
    if (this.state === 'down') return
    let settlements: Settlement[]
    try {
      settlements = this.replica.receive(frame)
    } catch (error) {
      this.send({ type: 'close' })
      return this.fail(error as LaasieError)
    }
    this.state = 'open'
    this.failures = 0
    this.timer ??= setTimeout(() => this.acknowledge(), ACK_MS)
    this.flushSoon()
    this.events.advanced(settlements)
  }

  fail(error: LaasieError): void {
    const fatal = !['unavailable', 'internal', 'conflict', 'diverged'].includes(error.code)
    this.stop('down')
    if (!fatal) this.timer = setTimeout(() => this.open(), backoff(this.failures++))
    this.events.failed(error, fatal)
  }

  private flush(): void {
    for (let next; this.state === 'open' && (next = this.replica.takeOutgoing());) {
      const { t, settled } = this.replica
      const updates = `"seq":${next.seq},"updates":[${next.trees.join()}]`
      this.link.send(
        `{"type":"updates","channel":${String(this.number)},"t":${t},"settled":${settled},${updates}}`,
      )
      this.stop('open')
    }
  }

  private acknowledge(): void {
    this.stop('open')
    this.send({ type: 'ack', t: this.replica.t, settled: this.replica.settled })
  }

  /** Cancels what was due, whether an acknowledgement or another try at opening. */
  private stop(state: Channel['state']): void {
    clearTimeout(this.timer)
    this.timer = undefined
    this.state = state
  }

  private send(frame: object): void {
    this.link.send(JSON.stringify({ ...frame, channel: this.number }))
  }
}
