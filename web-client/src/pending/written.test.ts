import assert from 'node:assert/strict'
import { test } from 'node:test'
import { kept } from '../replica.js'
import { offlineDoc, pair } from '../testing/offline.js'
import { forSeeds, seeded } from '../testing/random.js'
import { undoManager } from '../undo/index.js'

/** All that an application sees of two replicas that are often apart. Only what is under `mine` can be undone. */
function story(random) {
  const [a, b, sync] = pair({ stock: 3 })
  const undo = undoManager(a, { path: ['mine'], groupMs: 0 })
  const seen = []
  a.on('refused', ({ code }) => seen.push(code))
  const type = (text, n) => text.splice(random(text.length + 1), 0, `${n}`)
  const writes = [
    (doc, n) => type(doc.text(['body']), n),
    (doc, n) => type(doc.text(['mine', 'body']), n),
    (doc, n) => doc.set(['mine', `k${random(3)}`], n),
    (doc, n) => doc.list(['list']).push(n),
    (doc) => doc.update('require stock > 0; stock -= 1'),
    (doc) => doc.update('stock += 1; last := $t'),
  ]
  const others = [sync, () => a.catchUp(b.confirm()), () => undo.undo(), () => undo.redo()]
  for (let n = 0; n < 80; n++) {
    if (random(6) > 0) void writes[random(writes.length)](random(4) ? a : b, n)
    else others[random(others.length)]()
    const list = a.list(['list']).items()
    seen.push({ ...a.state, list: list.map(({ value }) => value).sort() })
  }
  return seen
}

test('it makes no difference how much pending updates keep', (t) => {
  const usual = { ...kept }
  t.after(() => Object.assign(kept, usual))
  forSeeds(50, (random) => {
    const seed = random(1e9)
    const [whole, ...others] = [Infinity, 1, 3].map((count) => {
      Object.assign(kept, { states: count, trees: count })
      return story(seeded(seed))
    })
    for (const other of others) assert.deepEqual(other, whole)
  })
})

test('a long backlog keeps states only for what can still be undone', () => {
  const doc = offlineDoc()
  const undo = undoManager(doc, { groupMs: 0 })
  for (let n = 0; n < 3000; n++) void doc.text(['body']).splice(n, 0, 'x')
  assert.equal(doc.session.replica.pending.filter(({ after }) => after).length, 200)
  while (undo.undo());
  doc.confirm()
  assert.equal(doc.text(['body']).length, 2800)
})

test('promises are settled in the order of their updates, whether kept or refused', async () => {
  const doc = offlineDoc()
  const order = []
  for (const [n, update] of ['a := 1', 'require false', 'b := 1'].entries()) {
    const note = () => order.push(n)
    doc.update(update).then(note, note)
  }
  doc.confirm()
  await new Promise(setImmediate)
  assert.deepEqual(order, [0, 1, 2])
})
