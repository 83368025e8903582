// A browser that has not reloaded still runs the released client. These are the guarantees again, with that.

import assert from 'node:assert/strict'
import { test } from 'node:test'

process.env.LAASIE_CLIENT = new URL('../released/client-bd47f8a.js', import.meta.url).href
await import('./guarantees.test.ts')

test('it was the released client', async () => {
  const [used, released] = await Promise.all([
    import('../support/client.ts'),
    import(process.env.LAASIE_CLIENT),
  ])
  assert.equal(used.connect, released.connect)
})
