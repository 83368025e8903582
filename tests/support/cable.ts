// A TCP relay between clients and a server, which a test can cut, unplug, or make deaf in one direction.

import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { defer } from './server.ts'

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
    near.on('data', (bytes) => far.write(bytes))
    far.on('data', (bytes) => {
      self.bytesDown += bytes.length
      if (!self.dropsAnswers) near.write(bytes)
      if (self.dropsAnswersAfter && bytes.includes(self.dropsAnswersAfter)) self.dropsAnswers = true
    })
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')

  const self = {
    url: `http://127.0.0.1:${relay.address().port}`,
    bytesDown: 0,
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
