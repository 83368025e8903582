// How long each screen of the console takes on a document of 100,000 keys and a million entries.
//
//   LAASIE_BIN=target/release/laasie node --import tsx tests/bench/console.ts

import { test } from 'node:test'
import { launch } from '../support/browser.ts'
import { range, Server } from '../support/server.ts'

test('the console on a large document', async (t) => {
  const server = await Server.start(t, { LAASIE_UPDATES_PER_SECOND: '1000000' })
  const doc = await server.open('big')
  for (const frame of range(1000)) {
    for (const n of range(1000)) void doc.set(['cells', `k${(frame * 1000 + n) % 100_000}`], frame)
    await doc.synced()
  }
  await server.post('big/compact')

  const page = await (await (await launch(t))())(`${server.url}/console`)
  const press = (role, name) => page.getByRole(role, { name, exact: true }).click()
  const steps = [
    ['open the state', () => press('link', 'big'), '1 to 25 of 100,000'],
    ['find a key', () => page.getByLabel('Find a key').fill('k77777'), 'k77777'],
    ['show a write', () => doc.set(['cells', 'k77777'], 'fresh'), /^"fresh"$/],
    ['open the history', () => press('link', 'History'), /^"fresh"$/],
    ['move the slider', () => page.getByLabel('Exact timestamp').fill('555555'), 'cells.k55554 := 555'],
    ['compare with now', () => page.getByLabel('Difference').selectOption('now'), 'of 100,000 changes'],
    ['preview a revoke', () => press('button', 'Try entry 555,555'), 'Revoking 1 entry'],
    ['picture a compaction', () => press('link', 'Compaction'), 'The log, before and after'],
    ['dry-run an update', () => press('link', 'BarQL').then(() => press('button', 'Dry run')), 'After'],
    ['run a query', () => press('link', 'SPARQL').then(() => press('button', 'Run')), '20 rows'],
  ]
  for (const [name, act, shown] of steps) {
    const started = performance.now()
    await act()
    await page.getByText(shown).first().waitFor()
    t.diagnostic(`${name}: ${((performance.now() - started) / 1000).toFixed(1)} s`)
  }
})
