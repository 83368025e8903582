import assert from 'node:assert/strict'
import { test } from 'node:test'
import { offlineDoc, pair } from './testing/offline.js'
import { forSeeds } from './testing/random.js'

const values = (doc) =>
  doc
    .list(['l'])
    .items()
    .map(({ value }) => value)

test('a list is a plain array under random changes, between merges that make ties', () => {
  forSeeds(100, (random) => {
    const [a, b, sync] = pair()
    for (let round = 0; round < 120; round++) {
      const doc = random(2) ? a : b
      const [list, model] = [doc.list(['l']), values(doc)]
      const [from, action] = [random(model.length), model.length > 0 ? random(5) : 0]
      if (action < 3) {
        const to = Math.min(model.length, random(2) ? 1 : random(model.length + 1))
        void list.insert(to, round)
        model.splice(to, 0, round)
      } else if (action === 3) {
        const to = random(model.length)
        void list.move(list.items()[from].id, to)
        model.splice(to, 0, ...model.splice(from, 1))
      } else {
        void list.remove(list.items()[from].id)
        model.splice(from, 1)
        sync()
        continue
      }
      assert.deepEqual(values(doc), model)
      if (random(4) === 0) sync()
    }
  })
})

test('a move and an edit of the same item both hold', () => {
  const [a, b, sync] = pair()
  const [{ id }] = ['x', 'y'].map((title) => a.list(['l']).push({ title }))
  sync()
  const untouched = b.list(['l']).items()[1]
  void a.list(['l']).move(id, 1)
  void b.set([...b.list(['l']).path(id), 'title'], 'edited')
  sync()
  assert.deepEqual([values(a), values(b)], Array(2).fill([{ title: 'y' }, { title: 'edited' }]))
  assert.equal(b.list(['l']).items()[0], untouched)
})

test('nothing that is written into a removed item brings it back', () => {
  const [a, b, sync] = pair()
  const { id } = a.list(['l']).push({ votes: 0 })
  sync()
  const [list, path] = [b.list(['l']), b.list(['l']).path(id)]
  void b.increment([...path, 'votes'])
  void b.set(path, { votes: 5 })
  void b.text([...path, 'note']).splice(0, 0, 'x')
  void b.initialize([...path, 'tags'], [])
  void b.update(`l[${JSON.stringify(id)}].value.n += 1`)
  void list.move(id, 0)
  void a.list(['l']).remove(id)
  b.hear(a.confirm())
  assert.deepEqual([b.state, list.items()], [{ l: {} }, []])
})

test('positions stay short after 10,000 insertions at one place', () => {
  const places = {
    start: () => 0,
    end: (n) => n + 2,
    'a fixed index': () => 1,
    'after the last': (n) => n + 1,
  }
  for (const [name, place] of Object.entries(places)) {
    const doc = offlineDoc()
    const list = doc.list(['l'])
    ;['first', 'last'].forEach((value) => list.push(value))
    for (let n = 0; n < 10_000; n++) void list.insert(place(n), n)
    const longest = Math.max(
      ...Object.values(doc.state.l).map(({ position }) => JSON.stringify(position).length),
    )
    assert.ok(list.length === 10_002 && longest <= 24, `${name}: ${longest} characters`)
  }
})

test('an index outside the list is refused', async () => {
  const list = offlineDoc().list(['l'])
  const { id } = list.push('only')
  await assert.rejects(list.insert(2, 'x'), /takes 0 to 1/)
  await assert.rejects(list.move(id, 1), /takes 0 to 0/)
})

test('runs that are pushed at the same time do not interleave', () => {
  forSeeds(20, () => {
    const [a, b, sync] = pair()
    for (const n of [1, 2, 3]) [a, b].forEach((doc, index) => doc.list(['l']).push('ab'[index] + n))
    sync()
    assert.match(values(a).join(' '), /^(a1 a2 a3 b1 b2 b3|b1 b2 b3 a1 a2 a3)$/)
  })
})

test('what was pushed while away lands at the end, with all that was placed among it', () => {
  const [a, b, sync] = pair()
  const [{ id }] = ['first', 'second'].map((value) => b.list(['l']).push(value))
  sync()
  const list = b.list(['l'])
  void b.batch(() => ['b1', 'b2'].forEach((value) => list.push(value)))
  void list.insert(3, 'between')
  void list.insert(1, 'early')
  void list.move(id, 5)
  for (const value of ['a1', 'a2']) void a.list(['l']).push(value)
  b.catchUp(a.confirm())
  sync()
  const expected = ['early', 'second', 'a1', 'a2', 'b1', 'between', 'b2', 'first']
  assert.deepEqual([values(a), values(b)], [expected, expected])
})

test('a push that has yet to be sent stays behind those that arrive meanwhile', () => {
  const [a, b, sync] = pair()
  for (let round = 0; round < 20; round++) {
    for (const doc of [a, b]) void doc.list(['l']).push(`${doc === a ? 'a' : 'b'}${round}`)
    sync()
    assert.deepEqual(values(a).slice(-2), [`a${round}`, `b${round}`])
  }
})

test('a change of many items at once leaves the list in order, and the others as they were', () => {
  const doc = offlineDoc()
  const list = doc.list(['l'])
  for (let n = 0; n < 100; n++) void list.push(n)
  const [first] = list.items()
  void doc.update('l := map l using if value > 0 then id << {position := [1000 - value]}')
  assert.deepEqual(values(doc), [0, ...Array.from({ length: 99 }, (_, n) => 99 - n)])
  assert.equal(list.items()[0], first)
})
