// A client whose sockets the test answers by hand, on a clock that the test moves.

import { connect } from '../index.js'

export function fakeServer(t, options = {}) {
  t.mock.timers.enable({ apis: ['setTimeout', 'Date'] })
  const sockets = []
  class FakeSocket {
    readyState = 0
    sent = []
    constructor(url) {
      this.url = url
      sockets.push(this)
    }
    send(json) {
      this.sent.push(typeof json === 'string' ? JSON.parse(json) : { type: 'binary', bytes: json })
    }
    close() {
      this.readyState = 3
    }
  }
  const client = connect('http://127.0.0.1:7470', { WebSocket: FakeSocket, ...options })
  t.after(() => client.close())
  const turn = () => new Promise(setImmediate)

  const server = {
    client,
    sockets,
    /** Lets time pass in steps, so that a timer set by a timer fires too. */
    wait(ms) {
      for (let passed = 0; passed < ms; passed += 10) t.mock.timers.tick(10)
    },
    async accept(welcome = {}) {
      Object.assign(sockets.at(-1), { readyState: 1 }).onopen()
      await turn()
      await server.say({ type: 'welcome', ...welcome })
    },
    /** Sends a frame, on the channel last opened unless it names another. */
    async say(frame) {
      const channel = sockets.at(-1).sent.findLast(({ type }) => type === 'open')?.channel
      sockets.at(-1).onmessage({ data: JSON.stringify({ channel, ...frame }) })
      await turn()
    },
    /** The frames of a type that the client has sent on its latest socket. */
    async heard(type) {
      await turn()
      return sockets.at(-1).sent.filter((frame) => frame.type === type)
    },
    async open(snapshot = {}, welcome = {}) {
      const doc = client.open('d')
      await server.accept(welcome)
      await server.say({ type: 'opened', t: 1, epoch: 'e', snapshot })
      return doc
    },
  }
  return server
}
