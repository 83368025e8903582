// node sharedb.js PORT SOCKET_DIRECTORY runs ShareDB on the PostgreSQL there, with their defaults.

import { argv } from 'node:process'
import JsonStream from '@teamwork/websocket-json-stream'
import text from 'ot-text-unicode'
import Backend from 'sharedb'
import PostgresDb from 'sharedb-postgres'
import { WebSocketServer } from 'ws'

Backend.types.register(text.type)
const backend = new Backend({
  db: new PostgresDb({ connectionString: `postgres://postgres@/postgres?host=${argv[3]}` }),
})
const sockets = new WebSocketServer({ host: '127.0.0.1', port: Number(argv[2]) })
sockets.on('connection', (socket) => backend.listen(new JsonStream(socket)))
