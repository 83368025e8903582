// Serves a script, bundled, as a page. That server stays up when a test cuts the way to Laasie.

import { once } from 'node:events'
import { createServer } from 'node:http'
import { build } from 'esbuild'
import { defer, root } from './server.ts'

export async function servePage(t, contents) {
  const options = { bundle: true, format: 'esm', jsx: 'automatic', write: false }
  const { outputFiles } = await build({ ...options, stdin: { contents, loader: 'tsx', resolveDir: root } })
  return serveHtml(
    t,
    '<div id="root"></div><script type="module" src="/app.js"></script>',
    outputFiles[0].text,
  )
}

export async function serveHtml(t, html, script = '') {
  const server = createServer(({ url }, response) => {
    response.setHeader('content-type', url === '/app.js' ? 'text/javascript' : 'text/html; charset=utf-8')
    response.end(url === '/app.js' ? script : `<!doctype html><link rel="icon" href="data:,">${html}`)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(t, () => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}
