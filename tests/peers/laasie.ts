import { connect } from 'laasie'
import WebSocket from 'ws'
import { Postgres } from '../support/cluster.ts'
import { binary } from '../support/server.ts'

export const laasie = {
  command: ({ port, directory }) => [binary, 'serve', '--listen', `127.0.0.1:${port}`, '--data', directory],

  async join(url, name) {
    const client = connect(url, { WebSocket })
    const doc = client.open(name)
    const body = doc.text(['body'])
    await doc.ready
    return {
      move: (key, place) => doc.set(['shapes', key], place),
      shape: (key) => doc.get(['shapes', key]),
      onMove: (keys, moved) => keys.map((key) => doc.subscribe(['shapes', key], () => moved(key))),
      vote: () => doc.increment(['votes']),
      votes: () => doc.get(['votes']),
      splice: (position, deleted, inserted) => body.splice(position, deleted, inserted),
      text: () => body.toString(),
      synced: () => doc.synced(),
      leave: () => client.close(),
    }
  },
}

export const laasieOnPostgres = {
  ...laasie,
  prepare: async (trial) => (trial.postgres = await new Postgres(trial.t).start()),
  command: (trial) => [...laasie.command(trial), '--database-url', trial.postgres.url],
}
