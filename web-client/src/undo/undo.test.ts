import assert from 'node:assert/strict'
import { test } from 'node:test'
import { fakeServer } from '../testing/fake-server.js'
import { offlineDoc, pair } from '../testing/offline.js'
import { forSeeds } from '../testing/random.js'
import { undoManager } from './index.js'

const EACH_ALONE = { groupMs: 0 }

test('alone, undo walks back through every state and redo walks forward again', () => {
  forSeeds(200, (random) => {
    const doc = offlineDoc({ t: 'start', n: 0.1, a: { x: 1, y: 2 }, l: {} })
    const [undo, text, list] = [undoManager(doc, EACH_ALONE), doc.text(['t']), doc.list(['l'])]
    const item = () => list.items()[random(list.length)]?.id
    const actions = [
      () => text.splice(random(text.length + 1), 0, 'xyz'.slice(random(3))),
      (at = random(text.length + 1)) => text.splice(at, Math.min(random(5), text.length - at), 'r'),
      () => doc.increment(['n'], 0.2 + random(3)),
      () => doc.set(['a', 'xyz'[random(3)]], random(3) || null),
      () => doc.merge(['a'], { z: random(9), x: null }),
      () => doc.update('a.* *= 2; if n > 1 then id << {big := true}'),
      () => list.insert(random(list.length + 1), { note: 'n', votes: 0 }),
      (id = item()) => id && list.move(id, random(list.length)),
      (id = item()) => id && list.remove(id),
      (id = item()) => id && doc.text([...list.path(id), 'note']).splice(0, 1, 'ab'),
    ]
    const states = [doc.state]
    for (let round = 0; round < 25; round++) {
      void actions[random(actions.length)]()
      if (doc.state !== states.at(-1)) states.push(doc.state)
      if (random(4) === 0) doc.confirm()
    }
    for (let pass = 0; pass < 2; pass++) {
      for (const state of states.slice(0, -1).reverse())
        assert.deepEqual([undo.undo(), doc.state], [true, state])
      assert.equal(undo.undo(), false)
      for (const state of states.slice(1)) assert.deepEqual([undo.redo(), doc.state], [true, state])
    }
  })
})

test("others' later changes are left alone", () => {
  const [me, other, sync] = pair({ title: 'a', colour: 'red', t: '' })
  const undo = undoManager(me)
  void me.merge([], { title: 'mine', colour: 'blue' })
  void me.increment(['votes'], 2)
  void me.set(['cards', 'mine'], { n: 1 })
  void me.text(['t']).splice(0, 0, 'my words')
  sync()
  void other.set(['title'], 'theirs')
  void other.increment(['votes'], 5)
  void other.set(['cards', 'theirs'], { n: 2 })
  void other.text(['t']).splice(3, 0, 'THEIR ')
  sync()
  undo.undo()
  assert.deepEqual(me.state, {
    title: 'theirs',
    colour: 'red',
    votes: 5,
    cards: { theirs: { n: 2 } },
    t: 'THEIR ',
  })
  undo.redo()
  assert.deepEqual(me.state, other.state)
})

test('so are those that race with the undo', () => {
  const [other, me, sync] = pair({ x: 1, card: { y: 1 } })
  const undo = undoManager(me)
  void me.batch(() => (me.set(['x'], 2), me.delete(['card', 'y'])))
  sync()
  undo.undo()
  void other.update('x := 3; delete card')
  sync()
  assert.deepEqual([me.state, other.state], [{ x: 3 }, { x: 3 }])
})

test('undo goes back to what the update really replaced', () => {
  const [other, me, sync] = pair({ x: 1 })
  const undo = undoManager(me)
  void me.set(['x'], 2)
  void other.set(['x'], 5)
  sync()
  undo.undo()
  assert.equal(me.state.x, 5)
})

test('updates are grouped by time, and limited by path', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open({ t: '' })
  const [undo, text] = [undoManager(doc, { path: ['t'] }), doc.text(['t'])]
  const type = (character, ms) => (void text.splice(text.length, 0, character), server.wait(ms))
  type('a', 400)
  type('b', 600)
  type('c', 0)
  undo.endGroup()
  type('d', 0)
  void doc.set(['other'], 1)
  assert.deepEqual(
    [1, 2, 3].map(() => (undo.undo(), doc.state.t)),
    ['abc', 'ab', ''],
  )
  assert.deepEqual([doc.state.other, undo.canUndo, undo.canRedo], [1, false, true])
  type('e', 0)
  assert.equal(undo.canRedo, false)
})

test('a refused update is not undone', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open({ n: 1 })
  const undo = undoManager(doc)
  void doc.increment(['n'], 5)
  await server.heard('updates')
  await server.say({
    type: 'entries',
    t: 1,
    entries: [],
    outcomes: [{ seq: 1, count: 1, error: { code: 'forbidden', message: '' } }],
  })
  assert.deepEqual([undo.canUndo, undo.undo(), doc.state], [false, false, { n: 1 }])
})

test("one manager's undo is no new edit to another", () => {
  const doc = offlineDoc({})
  const [app, editor] = [undoManager(doc, EACH_ALONE), undoManager(doc, { ...EACH_ALONE, path: ['t'] })]
  void doc.set(['n'], 1)
  void doc.text(['t']).splice(0, 0, 'hi')
  editor.undo()
  app.undo()
  assert.deepEqual([doc.get(['t']), doc.get(['n'])], ['', undefined])
})
