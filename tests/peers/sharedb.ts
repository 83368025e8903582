import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'
import text from 'ot-text-unicode'
import client from 'sharedb/lib/client/index.js'
import WebSocket from 'ws'
import { Postgres } from '../support/cluster.ts'

client.types.register(text.type)
/** The PostgreSQL adapter cannot store an empty string, so every text ends with this. */
const END = '\n'

export const shareDb = {
  async prepare(trial) {
    trial.postgres = await new Postgres(trial.t).start()
    trial.postgres.sql(
      readFileSync(`${import.meta.dirname}/node_modules/sharedb-postgres/structure.sql`, 'utf8'),
    )
  },
  command: ({ port, postgres }) => [
    process.execPath,
    `${import.meta.dirname}/servers/sharedb.js`,
    port,
    postgres.directory,
  ],

  async join(url, name, isText) {
    // ShareDB leaves reconnecting to its user.
    let redial
    const socket = () =>
      new WebSocket(url).on('error', Function.prototype).on('close', () => setTimeout(() => redial?.(), 200))
    const connection = new client.Connection(socket()).on('connection error', Function.prototype)
    redial = () => connection.bindToSocket(socket())

    const doc = connection.get('docs', name)
    const call = (method, ...args) => promisify(doc[method]).apply(doc, args)
    await call('subscribe')
    if (doc.type === null)
      await (isText ? call('create', END, text.type.uri) : call('create', { shapes: {}, votes: 0 }))
    return {
      move: (key, place) => doc.submitOp({ p: ['shapes', key], oi: place, od: doc.data.shapes[key] }),
      shape: (key) => doc.data.shapes[key],
      onMove: (_keys, moved) => doc.on('op', (parts) => parts.map(({ p: [, key] }) => moved(key))),
      vote: () => doc.submitOp({ p: ['votes'], na: 1 }),
      votes: () => doc.data.votes,
      splice: (position, deleted, inserted) =>
        doc.submitOp(
          text.type.normalize([position, { d: deleted }, inserted].filter((part) => part.d ?? part)),
        ),
      text: () => doc.data.slice(0, -END.length),
      synced: () => call('whenNothingPending'),
      leave() {
        redial = undefined
        connection.close()
      },
    }
  },
}
