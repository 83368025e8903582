// Sockets that show their frames.

import { once } from 'node:events'
import { inflateSync } from 'node:zlib'
import WebSocket from 'ws'
import { defer, until } from './server.ts'

const decode = (data, isBinary) => JSON.parse(isBinary ? inflateSync(data) : data)

/** A WebSocket class for the real client that records all it receives in `frames`. */
export function recording(frames) {
  return class extends WebSocket {
    constructor(url) {
      super(url)
      let header
      let parts = []
      this.on('message', (data, isBinary) => {
        if (!header) {
          const frame = decode(data, isBinary)
          if (frame.type === 'parts') header = frame
          else frames.push(frame)
          return
        }
        parts.push(Buffer.from(data))
        if (parts.reduce((sum, { length }) => sum + length, 0) < header.bytes) return
        frames.push(decode(Buffer.concat(parts), header.deflate))
        header = undefined
        parts = []
      })
    }
  }
}

/** A socket with no client behind it. */
export async function rawSocket(server, hello: object | null = {}) {
  const frames = []
  const socket = new (recording(frames))(`${server.url.replace('http', 'ws')}/v1/ws`)
  defer(server.t, () => socket.terminate())
  await once(socket, 'open')
  const raw = {
    socket,
    frames,
    send: (frame) => socket.send(typeof frame === 'string' ? frame : JSON.stringify(frame)),
    async next() {
      await until(() => frames.length > 0)
      return frames.shift()
    },
    ask(frame) {
      raw.send(frame)
      return raw.next()
    },
  }
  if (hello) raw.welcome = await raw.ask({ type: 'hello', version: 1, ...hello })
  return raw
}
