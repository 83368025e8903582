import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { launch } from '../support/browser.ts'
import { serveHtml } from '../support/pages.ts'
import { root, Server } from '../support/server.ts'

test("the client guide's page with no bundler imports the client from the server", async (t) => {
  const server = await Server.start(t)
  const [, html] = /^```html\n(.*?)^```/ms.exec(readFileSync(`${root}/docs/client.md`, 'utf8'))
  const url = await serveHtml(t, html.replaceAll(':7470', `:${server.port}`))
  const visit = await (await launch(t))()
  const [ours, theirs] = [await visit(url), await visit(url)]
  await ours.getByRole('button', { name: '0 votes' }).click()
  await theirs.getByRole('button', { name: '1 votes' }).waitFor()

  const names = await ours.evaluate(`import('${server.url}/laasie.js').then(Object.keys)`)
  assert.ok(['barql', 'indexedDbStorage', 'undoManager', 'print'].every((name) => names.includes(name)))
})
