import assert from 'node:assert/strict'
import { test } from 'node:test'
import { baseKeymap, lift, setBlockType, splitBlock, toggleMark, wrapIn } from 'prosemirror-commands'
import { wrapInList } from 'prosemirror-schema-list'
import { Plugin } from 'prosemirror-state'
import { assertSame, builders, Editor, Room, schema } from '../testing/editors.js'
import { forSeeds } from '../testing/random.js'
import { anchorAt, positionOf } from './anchors.js'
import { redo, undo } from './index.js'
import { Reader } from './read/reader.js'
import { storedOf } from './stored.js'

const { nodes, marks } = schema
const { doc, paragraph: p, heading, blockquote, bullet_list: ul, list_item: li, ...build } = builders(schema)
const records = ({ shared }) => Object.keys({ ...shared.state.body.nodes, ...shared.state.body.marks }).length

test('a remote change arrives as steps that cover only what has changed', () => {
  const { room, a, b } = Room.of(doc(p('one two'), p('three'), p('four')))
  b.select('two').decorate(b.find('two'), b.find('two') + 3)
  const last = b.doc.lastChild
  const changed = (edit) => {
    edit()
    room.settle()
    assertSame(b.doc, a.doc)
    const { steps, mapping } = b.transactions.at(-1)
    const sizes = []
    for (const map of mapping.maps)
      map.forEach((from, to, start, end) => sizes.push(end - start - (to - from)))
    return [...steps.map((step) => step.toJSON().stepType), ...sizes]
  }
  assert.deepEqual(
    changed(() => a.after('one').type('X').after('three').type('YZ')),
    ['replace', 'replace', 2, 1],
  )
  assert.deepEqual(
    changed(() => a.select('one').mark('em')),
    ['addMark'],
  )
  assert.deepEqual(
    changed(() => a.before('two').run(splitBlock)),
    ['replace', 2],
  )
  assert.deepEqual(
    changed(() => a.run(baseKeymap.Backspace)),
    ['replace', -2],
  )
  assert.deepEqual(
    changed(() => a.run(setBlockType(nodes.heading))),
    ['replaceAround', 0, 0],
  )
  assert.deepEqual(
    changed(() => a.run(setBlockType(nodes.heading, { level: 2 }))),
    ['attr'],
  )
  assert.deepEqual(
    changed(() =>
      a.run(setBlockType(nodes.paragraph)).select('one', 'three').run(wrapInList(nodes.bullet_list)),
    ),
    ['replace', 2, 2, 2],
  )
  const { from, to } = b.state.selection
  assert.deepEqual([b.doc.textBetween(from, to), b.decorated], ['two', ['two']])
  assert.ok(b.doc.lastChild === last)
})

test('two people who type at one place do not interleave, and keep their stored marks', () => {
  const { room, a, b } = Room.of(doc(p('go ')))
  a.after('go ')
  b.after('go ').run(toggleMark(marks.em))
  for (const [ours, theirs] of ['ax', 'by', 'cz']) {
    a.type(ours)
    room.settle()
    b.type(theirs)
    room.settle()
  }
  assertSame(a.doc, doc(p('go ', schema.text('xyz', [marks.em.create()]), 'abc')))
})

test("undo takes back only one's own, and comments come back with their text", () => {
  const { room, a, b } = Room.of(doc(p('one two three')))
  b.select('two').mark('comment', { id: 1 })
  room.settle()
  const commented = a.doc
  a.select('one two ').run(baseKeymap.Backspace)
  b.after('three').type('!')
  room.settle()
  assert.equal(records(a), 1)
  a.run(undo)
  room.settle()
  assertSame(b.doc, doc(p(...commented.firstChild.content.content, '!')))
  assert.equal(a.state.selection.head, a.find('three'))
  assert.deepEqual([undo(a.state), redo(a.state)], [false, true])
  a.run(redo)
  assertSame(a.doc, doc(p('three!')))
  a.dispatch(a.state.tr.insertText('?').setMeta('addToHistory', false))
  a.run(undo)
  assert.equal(a.doc.textContent.replace('?', ''), 'one two three!')
  assert.ok(a.doc.textContent.includes('?'))
})

test('what a plugin appends to a remote change, or in a reader, is not written', () => {
  const { room, a } = Room.of(doc(p('one')))
  const trailing = new Plugin({
    appendTransaction: (_, __, { doc, tr }) =>
      doc.lastChild.type === nodes.paragraph ? null : tr.insert(doc.content.size, p()),
  })
  const b = new Editor(room.open(), schema, [trailing])
  a.after('one').run(setBlockType(nodes.heading))
  room.settle()
  b.editable = false
  b.after('one')
  assertSame(b.doc, doc(heading('one')))
  assert.equal(b.shared.pending, 0)
  b.editable = true
  b.type('X')
  room.settle()
  assertSame(a.doc, doc(heading('oneX'), p()))
})

test('a change to the paragraph of a composition waits for its end, and others do not', () => {
  const { room, a, b } = Room.of(doc(p('one'), p('two')))
  b.after('one').composing = true
  a.after('two').type('X')
  room.settle()
  a.before('one').type('Y')
  room.settle()
  b.type('ni')
  assertSame(b.doc, doc(p('oneni'), p('twoX')))
  room.settle()
  assertSame(a.doc, doc(p('Yoneni'), p('twoX')))
  b.composing = false
  b.type('!')
  assertSame(b.doc, doc(p('Yoneni!'), p('twoX')))
})

test('an editor that comes back to a state that it had put aside catches up', () => {
  const { room, a, b } = Room.of(doc(p('one two')))
  const aside = b.after('two').state
  a.before('one').type('X').run(splitBlock)
  room.settle()
  b.state = aside
  b.type('Y')
  room.settle()
  for (const each of [a, b]) assertSame(each.doc, doc(p('X'), p('one twoY')))
})

test('an edit that is too large, or is no Unicode, leaves the editor showing what is stored', () => {
  const { room, a } = Room.of(doc(p('😀')))
  a.dispatch(a.state.tr.insertText('x'.repeat(5 << 20), 1))
  assert.deepEqual([room.refusals.map(({ code }) => code), a.doc.textContent], [['limit'], '😀'])
  a.dispatch(a.state.tr.insertText('\ude01', 2, 3))
  assert.equal(a.shared.state.body.text, '\n😁')
  a.dispatch(a.state.tr.insertText('x', 2))
  assert.equal(a.doc.textContent, '\ufffdx\ufffd')
})

test('an anchor gives back its position, and follows edits', () => {
  const { a } = Room.of(
    doc(
      p(),
      ul(li(p('a😀', build.footnote('note'), build.hard_break(), 'b'))),
      build.horizontal_rule(),
      p('c'),
    ),
  )
  const reader = new Reader(schema)
  const read = () => reader.read(storedOf(a.shared.session.state.get('body')))
  read()
  const positions = [1, 5, 6, 8, 14, 15, 16, 21, 22]
  const anchors = positions.map((position) => anchorAt(reader, position))
  a.select(1).type('XY')
  read()
  assert.deepEqual(
    anchors.map((anchor) => positionOf(reader, anchor)),
    positions.map((position) => (position > 1 ? position + 2 : 1)),
  )
  for (const junk of [null, 'a', ['a'], ['a', 1], [1, 2], ['a', 0.5]])
    assert.equal(positionOf(reader, junk), undefined)
})

test('the records follow the document, and not its past', () => {
  const { room, a, b } = Room.of(doc(p('one two three')))
  for (let round = 0; round < 20; round++) {
    a.select('one two').run(toggleMark(marks.strong)).select('two').run(toggleMark(marks.strong))
    a.select('two three').mark('link', { href: `/secret${round}` })
    a.after('two').run(splitBlock).run(wrapIn(nodes.blockquote)).run(lift).run(baseKeymap.Backspace)
    a.dispatch(a.state.tr.removeMark(0, a.doc.content.size))
    assert.deepEqual([records(a), a.shared.state.body.marks], [1, {}])
  }

  // Each deletes half of a quote and of a range, so that neither sees them become useless.
  for (let round = 0; round < 200; round++) {
    const link = [marks.link.create({ href: 'a' })]
    a.dispatch(a.state.tr.insert(0, blockquote(p(schema.text('A', link)), p(schema.text('B', link)))))
    room.settle()
    a.dispatch(a.state.tr.delete(1, 4))
    b.dispatch(b.state.tr.delete(4, 7))
    room.settle()
    assert.ok(records(a) < 40, `${records(a)} records in round ${round}`)
  }
  assertSame(b.doc, doc(p('one two three')))
})

test('however marks are toggled, there are no more ranges than twice the characters', () => {
  forSeeds(5, (random) => {
    const { a } = Room.of(doc(p('one two'), p('three')))
    for (let count = 0; count < 300; count++)
      a.select(1 + random(7), 10 + random(5))
        .run(toggleMark(marks.em))
        .select(1 + random(7), 1 + random(7))
        .run(toggleMark(marks.em))
    assert.ok(records(a) <= 2 + 12, `${records(a)} records`)
  })
})
