import assert from 'node:assert/strict'
import { test } from 'node:test'
import { offlineDoc, pair } from './testing/offline.js'

test('a batch is one update, sees its own writes, and tells listeners once', async () => {
  const doc = offlineDoc()
  const seen = []
  doc.subscribe((state) => seen.push(state))
  let inner
  const outer = doc.batch(() => {
    inner = doc.text(['t']).splice(0, 0, 'ac')
    void doc.batch(() => doc.text(['t']).splice(1, 0, 'b'))
    return doc.set(['length'], doc.get(['t']).length)
  })
  assert.deepEqual(
    [seen, doc.confirm().length, await outer, await inner],
    [[{ t: 'abc', length: 3 }], 1, 2, 2],
  )
})

test('a batch is all or nothing', async () => {
  const doc = offlineDoc()
  const write = () => void doc.set(['a'], 1)
  assert.throws(() => doc.batch(() => (write(), assert.fail('mine'))), /mine/)
  assert.throws(() => doc.batch(async () => write()), /cannot await/)
  await assert.rejects(
    doc.batch(() => (write(), doc.set(['b'], NaN))),
    /finite/,
  )
  assert.deepEqual([doc.pending, await doc.batch(() => {})], [0, 1])
  void doc.batch(() => (write(), doc.update('require false')))
  assert.deepEqual([doc.state, doc.pending], [{}, 1])
})

test('of two that initialise at once the first does, and later changes are safe', () => {
  const [a, b, sync] = pair()
  void a.initialize(['settings'], { n: 1 })
  void a.increment(['settings', 'n'])
  void b.initialize(['settings'], { n: 100 })
  void b.initialize([], { settings: { n: 100 }, title: 'new' })
  sync()
  assert.deepEqual([a.state, b.state], Array(2).fill({ settings: { n: 2 }, title: 'new' }))
})
