import assert from 'node:assert/strict'
import { test } from 'node:test'
import { kept } from './replica.js'
import { Precedence } from './storage/precedence.js'
import { Saver } from './storage/saver.js'
import { Shelf } from './storage/shelf.js'
import { failedOn, seeds } from './testing/random.js'
import { simulate } from './testing/simulation.js'

const MIXES = [[], ['slow locks'], ['wipes'], ['wipes', 'stalls', 'failures', 'slow locks']]

for (const faults of MIXES) {
  test(`tabs lose nothing and reorder nothing, under ${['reloads', ...faults].join(', ')}`, async (t) => {
    const totals = {}
    for (const seed of seeds(40)) {
      kept.states = kept.trees = seed % 2 ? 1 : 16
      const counts = await simulate(t, seed, faults).catch((cause) => Promise.reject(failedOn(seed, cause)))
      for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count
    }
    t.diagnostic(JSON.stringify(totals))
    if (!process.env.LAASIE_SEED) assert.ok(totals.undos > 0 && totals.refusals > 0 && totals.owed > 0)
  })
}

async function firstFailure(t, faults) {
  for (let seed = 0; seed < 40; seed++) {
    const failure = await simulate(t, seed, faults).then(
      () => undefined,
      (error) => error,
    )
    if (failure) return failure.message
  }
}

test('it finds the loss if a wipe goes unnoticed', async (t) => {
  t.mock.method(Saver.prototype, 'wasWiped', async () => false)
  assert.match(await firstFailure(t, ['wipes']), /update \d+ was lost/)
})

test('it finds an older write landing over a newer if nothing waits for what a closed document left', async (t) => {
  t.mock.method(Precedence.prototype, 'sendable', (wanted) => wanted)
  const { claim } = Shelf.prototype
  t.mock.method(Shelf.prototype, 'claim', function (doc) {
    this.leases.clear()
    return claim.call(this, doc)
  })
  assert.match(await firstFailure(t, []), /update \d+ came before \d+/)
})
