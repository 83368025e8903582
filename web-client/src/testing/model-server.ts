// The server's side of the protocol, in memory, behind sockets that take time and can be cut.

import { Collection } from '../barql/collection.js'
import { apply } from '../barql/eval.js'
import { toPlain } from '../barql/json.js'
import { fromTree, valueToTree } from '../barql/tree.js'

export class ModelServer {
  state = Collection.empty
  entries = []
  records = new Map()
  sockets = new Set()
  isReachable = true

  constructor(random) {
    this.random = random
  }

  get plain() {
    return toPlain(this.state)
  }

  /** Runs an update, and gives its outcome. */
  sequence(tree) {
    try {
      this.state = apply(fromTree(tree), this.state)
      return { t: this.entries.push(tree) }
    } catch ({ code, message }) {
      return { error: { code, message } }
    }
  }

  /** An update of somebody who is always online. */
  post(tree) {
    const outcome = this.sequence(tree)
    this.broadcast()
    return outcome
  }

  /** A WebSocket class. `tab.isDead` silences all of its sockets. */
  socketsFor(tab) {
    const connect = (socket) => new Link(this, socket, tab)
    return class {
      readyState = 0
      link = connect(this)
      send = (json) => this.link.up(json)
      close = () => this.link.close()
    }
  }

  cut() {
    for (const link of this.sockets) link.cut()
  }

  receive(link, frame) {
    const { type, channel } = frame
    if (type === 'hello') return link.down({ type: 'welcome' })
    if (type === 'ping') return link.down({ type: 'pong' })
    if (type === 'open') return this.open(link, frame)
    const record = [...this.records.values()].find((it) => it.link === link && it.channel === channel)
    if (!record) return
    if (type === 'close') record.link = undefined
    record.outcomes = record.outcomes.filter(({ seq }) => seq > (frame.settled ?? 0))
    if (type !== 'updates') return
    if (frame.seq > record.seq + 1) throw new Error(`the next update is ${record.seq + 1}, not ${frame.seq}`)
    for (const tree of frame.updates.slice(record.seq + 1 - frame.seq))
      record.outcomes.push({ seq: ++record.seq, count: 1, ...this.sequence(tree) })
    this.broadcast()
  }

  open(link, { channel, replica, t, settled }) {
    const record = this.records.get(replica) ?? { seq: 0, outcomes: [] }
    this.records.set(replica, record)
    record.link?.down({ type: 'closed', channel: record.channel, error: { code: 'conflict', message: '' } })
    const seq = Math.max(record.seq, settled)
    const outcomes = record.outcomes.filter(({ seq }) => seq > settled)
    Object.assign(record, { link, channel, seq, outcomes, reported: seq, t: this.entries.length })
    const catchUp = this.random(2)
      ? { replay: this.entries.slice(t) }
      : { snapshot: JSON.parse(valueToTree(this.state)) }
    link.down({ type: 'opened', channel, t: record.t, epoch: 'e', seq, outcomes, ...catchUp })
  }

  broadcast() {
    for (const record of this.records.values()) {
      const entries = this.entries.slice(record.t)
      const outcomes = record.outcomes.filter(({ seq }) => seq > record.reported)
      if (!record.link || entries.length + outcomes.length === 0) continue
      Object.assign(record, { t: this.entries.length, reported: record.seq })
      record.link.down({ type: 'entries', channel: record.channel, t: record.t, entries, outcomes })
    }
  }
}

/** Calls what it is given in order, each after a delay of its own. */
export function delayLine(delay) {
  const queue = []
  const next = () =>
    setTimeout(() => {
      queue[0]()
      queue.shift()
      if (queue.length > 0) next()
    }, delay())
  return (call) => queue.push(call) === 1 && next()
}

class Link {
  isCut = false

  constructor(server, socket, tab) {
    Object.assign(this, { server, socket, tab })
    this.upwards = delayLine(() => server.random(30))
    this.downwards = delayLine(() => server.random(30))
    server.sockets.add(this)
    this.downwards(() => {
      if (!server.isReachable || tab.isDead) return this.cut()
      if (this.isCut || socket.readyState !== 0) return
      socket.readyState = 1
      socket.onopen()
    })
  }

  up(json) {
    if (!this.tab.isDead) this.upwards(() => this.isCut || this.server.receive(this, JSON.parse(json)))
  }

  down(frame) {
    const data = JSON.stringify(frame)
    this.downwards(() => this.isCut || this.tab.isDead || this.socket.onmessage?.({ data }))
  }

  close() {
    this.socket.readyState = 3
    this.upwards(() => this.cut())
  }

  cut() {
    if (this.isCut) return
    this.isCut = true
    this.server.sockets.delete(this)
    this.downwards(() => {
      this.socket.readyState = 3
      if (!this.tab.isDead) this.socket.onclose?.()
    })
  }
}
