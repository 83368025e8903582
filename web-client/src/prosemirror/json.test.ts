import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Doc } from '../doc.js'
import { Session } from '../session.js'
import { assertSame, builders, Editor, Room, schema } from '../testing/editors.js'
import { initializeJSON, setJSON, toJSON } from './index.js'

const { doc, paragraph: p, heading, bullet_list: ul, list_item: li } = builders(schema)

test('setJSON changes only what differs, so typing meanwhile stays where it was', () => {
  const { room, a, b } = Room.of(
    doc(p('The quick brown fox'), p('jumps over'), p('the lazy dog'), p('and sleeps')),
  )
  b.after('brown').type('ish').after('lazy').type(' old').after('over').type('!')
  const next = doc(p('New'), heading('A quick brown cat'), ul(li(p('jumps over')), li(p('the lazy dogs'))))
  void setJSON(a.shared, ['body'], schema, next.toJSON())
  assert.deepEqual(toJSON(a.shared, ['body'], schema), JSON.parse(JSON.stringify(next)))
  void setJSON(a.shared, ['body'], schema, next.toJSON())
  assert.equal(a.shared.pending, 1)
  room.settle()
  assertSame(
    b.doc,
    doc(p('New'), heading('A quick brownish cat'), ul(li(p('jumps over!')), li(p('the lazy old dogs')))),
  )
})

test('JSON that is no document of the schema is refused, and says why', () => {
  const { a } = Room.of(doc(p('one')))
  for (const [json, message] of [
    [{ type: 'doc', content: [{ type: 'nonsense' }] }, /nonsense/],
    [{ type: 'doc', content: [{ type: 'text', text: 'a' }] }, /Invalid content/],
    [{ type: 'paragraph' }, /must be "doc"/],
    ['<p>one</p>', /not a string/],
  ]) {
    assert.throws(() => setJSON(a.shared, ['body'], schema, json), { code: 'invalid', message })
  }
  assert.throws(() => toJSON(a.shared, ['body'], []), { message: /getSchema/ })
  const error = { code: 'not_found', message: 'there is no such version' }
  assert.throws(() => toJSON({ error }, ['body'], schema), error)
  const early = new Doc(new Session('d', { attach() {} }))
  assert.throws(() => setJSON(early, ['body'], schema, doc(p('two')).toJSON()), { message: /ready/ })
  assert.throws(() => toJSON({ t: 1, state: {} }, ['body'], schema), { message: /ids=true/ })
})

test('two who initialize at once have the content once, and both their edits', () => {
  const room = new Room()
  const editors = [new Editor(room.open()), new Editor(room.open())]
  for (const { shared } of editors)
    void initializeJSON(shared, ['body'], schema, doc(heading('one'), p('two')).toJSON())
  editors[0].after('one').type('X')
  editors[1].after('two').type('Y')
  room.settle()
  void initializeJSON(editors[0].shared, ['body'], schema, doc(p('other')).toJSON())
  room.settle()
  for (const each of editors) assertSame(each.doc, doc(heading('oneX'), p('twoY')))
})
