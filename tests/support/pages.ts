// Serves a script, bundled, as a page. That server stays up when a test cuts the way to Laasie.

import { once } from 'node:events'
import { createServer } from 'node:http'
import { build } from 'esbuild'
import { defer, root } from './server.ts'

export async function servePage(t, contents) {
  const options = { bundle: true, format: 'esm', jsx: 'automatic', write: false }
  const { outputFiles } = await build({ ...options, stdin: { contents, loader: 'tsx', resolveDir: root } })
  const html =
    '<!doctype html><link rel="icon" href="data:,"><div id="root"></div><script type="module" src="/app.js"></script>'
  const server = createServer(({ url }, response) => {
    response.setHeader('content-type', url === '/app.js' ? 'text/javascript' : 'text/html; charset=utf-8')
    response.end(url === '/app.js' ? outputFiles[0].text : html)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(t, () => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}
