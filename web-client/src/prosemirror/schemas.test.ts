// Whatever is stored shows validly in any schema, and no schema erases what it does not know.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { baseKeymap, lift, splitBlock, wrapIn } from 'prosemirror-commands'
import { Schema } from 'prosemirror-model'
import { assertSame, builders, Editor, olderSchema, Room, schema } from '../testing/editors.js'
import { forSeeds } from '../testing/random.js'
import { setJSON, toJSON } from './index.js'

const { doc, paragraph: p, blockquote, callout, video, footnote, image } = builders(schema)
const text = { group: 'inline' }
const SCHEMAS = {
  usual: schema,
  'one line': new Schema({ nodes: { doc: { content: 'text*' }, text }, marks: { strong: {} } }),
  rigid: new Schema({
    nodes: {
      doc: {
        content: 'heading (paragraph | blockquote){1,3}',
        marks: '_',
        attrs: { language: { default: null } },
      },
      heading: { content: 'text*', marks: '' },
      paragraph: { content: 'inline*' },
      blockquote: { content: 'paragraph code_block?' },
      code_block: { content: 'text*' },
      image: { inline: true, group: 'inline', attrs: { src: {} } },
      text,
    },
    marks: { strong: {} },
  }),
}

test('a document may be one line, or have attributes of its own and marks on its blocks', () => {
  const line = SCHEMAS['one line']
  const { room, a, b } = Room.of(line.node('doc'))
  a.type('one\ntwo').select(0, 3).mark('strong')
  room.settle()
  assertSame(b.doc, line.node('doc', null, [line.text('one', [line.mark('strong')]), line.text('\ntwo')]))

  const { rigid } = SCHEMAS
  const second = Room.of(rigid.topNodeType.createAndFill())
  const { tr } = second.a.state
  second.a.dispatch(
    tr.setDocAttribute('language', { code: 'en', region: null }).addNodeMark(2, rigid.mark('strong')),
  )
  second.room.settle()
  for (const each of [second.a, second.b]) assertSame(each.doc, tr.doc)
})

test('an older schema erases nothing that it does not know', () => {
  const shout = (string) => schema.text(string, [schema.mark('shout')])
  const note = footnote('note')
  const { room, a, b } = Room.of(
    doc(
      callout({ tone: 'warning' }, p('one ', shout('two'), note, ' three')),
      video({ src: 'v' }),
      p('four'),
    ),
    olderSchema,
  )
  assert.equal(`${b.doc}`, 'doc(paragraph("one two three"), paragraph("four"))')
  b.after('one').run(splitBlock).run(wrapIn(olderSchema.nodes.blockquote))
  for (let count = 0; count < 50; count++) b.after('four').run(splitBlock).run(baseKeymap.Backspace)
  room.settle()
  const tail = p(' ', shout('two'), note, ' three')
  assertSame(
    a.doc,
    doc(callout({ tone: 'warning' }, p('one'), blockquote(tail)), video({ src: 'v' }), p('four')),
  )
  b.after('two').run(lift)
  void setJSON(b.shared, ['body'], olderSchema, JSON.parse(JSON.stringify(b.doc).replace('four', 'five')))
  room.settle()
  assertSame(a.doc, doc(callout({ tone: 'warning' }, p('one'), tail), video({ src: 'v' }), p('five')))
})

test('a script in an attribute is not shown, and prose is', () => {
  const { a } = Room.of(
    doc(
      p(
        image({ src: 'a', alt: 'JavaScript: a language' }),
        schema.text('x', [schema.mark('link', { href: 'a' })]),
      ),
    ),
  )
  const [key] = Object.keys(a.shared.state.body.marks)
  for (const href of [
    'javascript:alert(1)',
    ' JaVa\tScript:x',
    '\u0001vbscript:x',
    'data:text/html,x',
    ['javascript:x'],
    { json: '"javascript:x"' },
  ]) {
    void a.shared.set(['body', 'marks', key, 'attrs', 'href'], href)
    assert.equal(a.doc.firstChild.lastChild.marks[0].attrs.href, '')
  }
  assert.equal(a.doc.firstChild.firstChild.attrs.alt, 'JavaScript: a language')
})

test('a plain string shows as lines, and keeps its ids when it becomes rich', () => {
  const room = new Room()
  const [plain, a, b] = [room.open(), new Editor(room.open()), new Editor(room.open())]
  void plain.set(['body'], 'one\n\ntwo')
  room.settle()
  assertSame(a.doc, doc(p('one'), p(), p('two')))
  void plain.text(['body']).splice(0, 0, 'X')
  a.after('one').type('Y')
  b.after('two').run(wrapIn(schema.nodes.blockquote)).before('ne').type('Z')
  room.settle()
  assertSame(b.doc, doc(p('XoZneY'), p(), blockquote(p('two'))))
})

test('whatever is stored shows validly, as it would afresh, and can be edited', () => {
  const types = [...Object.keys(schema.nodes), 'unknown', 'constructor', '__proto__', null]
  forSeeds(60, (random) => {
    const pick = (choices) => choices[random(choices.length)]
    const room = new Room()
    const writer = room.open()
    const editors = Object.values(SCHEMAS).map((each) => new Editor(room.open(), each))
    const key = () => `r0:${random(30)}`
    const junk = () =>
      pick([
        null,
        null,
        1,
        -1,
        1e300,
        'a',
        true,
        [],
        [{}],
        {},
        { json: '{' },
        { json: '{"toString":1}' },
        key(),
      ])
    const attrs = () =>
      pick([
        junk(),
        {
          level: junk(),
          src: pick(['a', junk()]),
          href: 'a',
          id: junk(),
          colspan: pick([2, junk()]),
          rowspan: pick([3, junk()]),
        },
      ])
    const rarely = (value) => (random(5) ? null : value)
    const node = () => ({
      type: pick(types), attrs: attrs(), parent: pick([key(), key(), junk()]), like: rarely(key()), beside: rarely(key()),
      leaf: rarely(true), vacant: rarely(true), column: rarely(key()), marks: rarely([{ type: 'strong' }, junk()]),
      content: rarely([{ text: 'a' }, { type: pick(types) }, junk()]),
    }) // prettier-ignore
    const range = () => ({
      type: pick([...Object.keys(schema.marks), 'constructor']), attrs: attrs(), off: rarely(true), rank: junk(),
      from: pick([key(), key(), junk()]), [pick(['to', 'until'])]: key(),
    }) // prettier-ignore
    const body = writer.text(['body', 'text'])
    for (let step = 0; step < 60; step++) {
      const at = random(body.length + 1)
      const kind = random(20)
      if (kind < 6) void body.splice(at, 0, pick(['\n', '\n', 'ab', '\ufffc', '\na']))
      else if (kind < 7) void body.splice(at, Math.min(body.length - at, random(4)))
      else if (kind < 15)
        void writer.set(['body', 'nodes', random(20) ? key() : 'doc'], random(10) ? node() : junk())
      else if (kind < 18) void writer.set(['body', 'marks', `m:${random(5)}`], random(10) ? range() : junk())
      else if (kind < 19 && !random(5)) void writer.set(['body', 'text'], pick(['a\nb', 1, null]))
      else {
        const editor = pick(editors)
        editor.type('x')
        if (random(2)) baseKeymap.Enter(editor.state, editor.dispatch)
      }
      room.settle()
      const written = room.server.entries.length
      for (const { doc, shared, state } of editors) {
        doc.check()
        assertSame(doc, state.schema.nodeFromJSON(toJSON(shared, ['body'], state.schema)), `step ${step}`)
      }
      room.settle()
      assert.equal(room.server.entries.length, written)
    }
  })
})
