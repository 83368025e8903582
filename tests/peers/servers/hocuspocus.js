// node hocuspocus.js PORT DIRECTORY keeps a file for each document, with Hocuspocus's defaults.

import { readFile, writeFile } from 'node:fs/promises'
import { argv, chdir } from 'node:process'
import { Database } from '@hocuspocus/extension-database'
import { Server } from '@hocuspocus/server'

chdir(argv[3])
const files = new Database({
  fetch: ({ documentName }) => readFile(documentName).catch(() => null),
  store: ({ documentName, state }) => writeFile(documentName, state),
})
const { httpServer } = new Server({ extensions: [files], quiet: true })
httpServer.listen({ host: '127.0.0.1', port: argv[2] })
