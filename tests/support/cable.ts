// A TCP relay between clients and a server, which a test can cut, unplug, slow down, or make deaf in one direction.

import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { defer } from './server.ts'

async function carry(from, to, bytes, bytesPerSecond) {
  if (bytesPerSecond === Infinity) return void to.write(bytes)
  from.pause()
  for (let start = 0; start < bytes.length && !to.destroyed; start += bytesPerSecond / 50) {
    to.write(bytes.subarray(start, start + bytesPerSecond / 50))
    await sleep(20)
  }
  from.resume()
}

export async function cable(server) {
  const sockets = new Set()
  const relay = createServer((near) => {
    if (self.isUnplugged) return near.destroy()
    const far = connect(server.port, '127.0.0.1')
    for (const socket of [near, far]) {
      sockets.add(socket.setNoDelay())
      socket
        .on('error', () => {})
        .on('close', () => [near, far].forEach((end) => sockets.delete(end.destroy())))
    }
    near.on('data', (bytes) => carry(near, far, bytes, self.bytesPerSecond.up))
    far.on('data', (bytes) => {
      self.bytesDown += bytes.length
      if (!self.dropsAnswers) carry(far, near, bytes, self.bytesPerSecond.down)
      if (self.dropsAnswersAfter && bytes.includes(self.dropsAnswersAfter)) self.dropsAnswers = true
    })
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')

  const self = {
    url: `http://127.0.0.1:${relay.address().port}`,
    bytesDown: 0,
    bytesPerSecond: { up: Infinity, down: Infinity },
    isUnplugged: false,
    dropsAnswers: false,
    dropsAnswersAfter: '',
    cut() {
      sockets.forEach((socket) => socket.destroy())
      Object.assign(self, { dropsAnswers: false, dropsAnswersAfter: '' })
    },
    /** The connections that are open stay so, and carry nothing more. */
    deafen() {
      sockets.forEach((socket) => socket.pause())
    },
    unplug() {
      self.isUnplugged = true
      self.cut()
    },
    plug() {
      self.isUnplugged = false
      self.bytesDown = 0
    },
  }
  defer(server.t, () => {
    self.cut()
    relay.close()
  })
  return self
}
