import assert from 'node:assert/strict'
import { test } from 'node:test'
import { forSeeds } from '../testing/random.js'
import { Collection } from './collection.js'

test('a collection behaves as a sorted map, stays balanced, and knows what changed', () => {
  forSeeds(100, (random) => {
    let [collection, model] = [Collection.empty, new Map()]
    for (let round = 0; round < 20; round++) {
      const [before, modelBefore] = [collection, model]
      model = new Map(model)
      for (let writes = random(40); writes > 0; writes--) {
        const [key, value] = [String(random(300)), random(4) || null]
        collection = collection.set(key, value)
        if (value) model.set(key, value)
        else model.delete(key)
      }
      assert.deepEqual(
        collection.members(),
        [...model].sort(([a], [b]) => (a < b ? -1 : 1)),
      )
      assert.ok((collection.root?.height ?? 0) <= 1.45 * Math.log2(model.size + 2))
      const changed = [...new Set([...model.keys(), ...modelBefore.keys()])].filter(
        (key) => model.get(key) !== modelBefore.get(key),
      )
      assert.deepEqual([...before.changedKeys(collection)], changed.sort())
    }
  })
})
