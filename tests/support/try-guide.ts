// For tests/install: serves the React guide's app with Vite, as built and in development, and uses it.

import { join } from 'node:path'
import { test } from 'node:test'
import { launch } from './browser.ts'
import { defer, freePort } from './server.ts'

const app = process.argv[2]
const vite = await import(join(app, 'node_modules/vite/dist/node/index.js'))

test('a task that is added in development shows in the built app', async (t) => {
  const [development, built] = [await freePort(), await freePort()]
  const host = '127.0.0.1'
  const servers = [
    await (
      await vite.createServer({ root: app, logLevel: 'error', server: { host, port: development } })
    ).listen(),
    await vite.preview({ root: app, logLevel: 'error', preview: { host, port: built } }),
  ]
  defer(t, () => Promise.all(servers.map((server) => server.close())))
  const visit = await (await launch(t))()
  const [ours, theirs] = [
    await visit(`http://${host}:${development}`),
    await visit(`http://${host}:${built}`),
  ]
  await ours.getByLabel('New task').fill('Installed')
  await ours.keyboard.press('Enter')
  await theirs.getByText('Installed').waitFor()
})
