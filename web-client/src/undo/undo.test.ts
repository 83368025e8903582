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

test('an update whose confirmation was lost is undone, unless it may have done something else', () => {
  for (const [update, theirs, expected] of [
    ['if x == null then x := 5', undefined, { n: 1 }],
    ['n += n', undefined, { n: 1 }],
    ['if x == null then x := 5', 'x := 5', { n: 1, x: 5 }],
    ['n += n', 'n := 10', { n: 20 }],
    ['n += 2', 'n := 10', { n: 10 }],
  ]) {
    const [me, other] = pair({ n: 1 })
    const undo = undoManager(me)
    void me.update(update)
    if (theirs) void other.update(theirs)
    me.confirmLate(other.confirm())
    undo.undo()
    assert.deepEqual(me.state, expected, `${theirs}; ${update}`)
  }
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

test('the undo of a pending update follows what that update turns out to do', () => {
  for (const booking of ['require seat == null; seat := "kim"; n += 1', 'if seat == null then n += 1']) {
    const [other, me, sync] = pair({ n: 10 })
    const undo = undoManager(me)
    void me.update(booking)
    undo.undo()
    undo.redo()
    undo.undo()
    void me.set(['later'], true)
    void other.update('seat := "lee"; n += 1')
    sync()
    assert.deepEqual([me.state, other.state], Array(2).fill({ seat: 'lee', n: 11, later: true }), booking)
  }
})

test('an undo, and all after it, is sent only once its update has its outcome', async (t) => {
  const server = fakeServer(t)
  const doc = await server.open({ n: 1 })
  const undo = undoManager(doc)
  void doc.increment(['n'], 5)
  undo.undo()
  void doc.set(['later'], 1)
  const sent = async () => (await server.heard('updates')).flatMap(({ updates }) => updates)
  assert.deepEqual(await sent(), [['+=', ['n'], 5]])
  const error = { code: 'invariant', message: '' }
  await server.say({ type: 'entries', t: 1, entries: [], outcomes: [{ seq: 1, count: 1, error }] })
  assert.deepEqual((await sent()).slice(1), [['.'], [':=', ['later'], 1]])
  assert.deepEqual([undo.canUndo, undo.canRedo], [true, false])
})

test('a redone increment is added to whatever is there', () => {
  const [me, other, sync] = pair()
  const undo = undoManager(me)
  void me.increment(['n'], 2)
  undo.undo()
  sync()
  void other.increment(['n'], 5)
  sync()
  undo.redo()
  assert.equal(me.state.n, 7)
})

test('of several managers, only one takes an update back', () => {
  forSeeds(200, (random) => {
    const doc = offlineDoc({ t: 'pay 100 now', n: 0 })
    const managers = [0, 1].map(() => undoManager(doc, EACH_ALONE))
    void doc.batch(() => (doc.text(['t']).splice(4, 3), doc.increment(['n'], 5)))
    let isDone = true
    for (let round = 0; round < 12; round++) {
      const action = random(2) ? 'undo' : 'redo'
      const manager = managers[random(2)]
      const could = action === 'undo' ? manager.canUndo : manager.canRedo
      assert.equal(manager[action](), could)
      if (could) isDone = action === 'redo'
      assert.deepEqual(doc.state, isDone ? { t: 'pay  now', n: 5 } : { t: 'pay 100 now', n: 0 })
      if (random(3) === 0) doc.confirm()
    }
  })
})

test('anchors follow text that is brought back, on every replica and however often', () => {
  const [me, other, sync] = pair()
  const text = me.text(['t'])
  void text.splice(0, 0, 'Keep the blue door shut.')
  const anchors = [9, 13].map((offset) => text.anchor(offset))
  const undo = undoManager(me)
  void text.splice(0, text.length)
  for (let round = 0; round < 3; round++) {
    undo.undo()
    sync()
    assert.equal(other.state.t.slice(...anchors.map((anchor) => other.text(['t']).position(anchor))), 'blue')
    undo.redo()
  }
})

test('two replicas that bring back the same text at once do so once, and lose nothing else', () => {
  const [other, me, sync] = pair({ t: 'one two three' })
  const [mine, theirs] = [me, other].map((doc) => undoManager(doc))
  const refusals = []
  me.on('refused', (error) => refusals.push(error))
  void other.text(['t']).splice(0, 7)
  void me.batch(() => (me.text(['t']).splice(4, 9), me.increment(['n'])))
  sync()
  theirs.undo()
  mine.undo()
  void me.text(['t']).splice(2, 0, '!')
  // The undo is on its way when the other's arrives, and so cannot change.
  me.session.replica.release()
  sync()
  assert.deepEqual([me.state, other.state, refusals], [{ t: 'one two t!hree' }, { t: 'one two t!hree' }, []])
})

test('typing in text that an undo seemed to bring back holds, even if another had deleted that first', () => {
  const [other, me, sync] = pair({ t: 'one two' })
  const undo = undoManager(me)
  void other.text(['t']).splice(3, 4)
  void me.text(['t']).splice(3, 4)
  undo.undo()
  void me.text(['t']).splice(6, 0, '!')
  sync()
  assert.deepEqual([me.state.t, other.state.t], ['one!', 'one!'])
})

test('a text under the longest name comes back too', () => {
  const doc = offlineDoc()
  void doc.update(`t ~= [["${'a'.repeat(64)}", 0, "word"]]`)
  const undo = undoManager(doc)
  void doc.text(['t']).splice(0, 4)
  undo.undo()
  assert.equal(doc.state.t, 'word')
})
