// What two people do at once to a rich text, and what must come of it in either order.

import assert from 'node:assert/strict'
import { baseKeymap, setBlockType, splitBlock, wrapIn } from 'prosemirror-commands'
import { sinkListItem, splitListItem, wrapInList } from 'prosemirror-schema-list'
import { AllSelection } from 'prosemirror-state'
import { addColumnAfter, addRowAfter } from 'prosemirror-tables'
import { builders, olderSchema, schema } from './editors.js'

const { nodes } = schema
const { doc, paragraph: p, heading, blockquote, bullet_list: ul, list_item: li, ...b } = builders(schema)
const marked = (text, ...marks) => schema.text(text, marks)
const bold = schema.mark('strong')
const link = (href) => schema.mark('link', { href })
const comment = (id) => schema.mark('comment', { id })
const table = (...rows) =>
  b.table(...rows.map((row) => b.table_row(...row.map((text) => b.table_cell(text ? p(text) : p())))))
const remove = (editor, from, to) => editor.dispatch(editor.state.tr.delete(from, to))
const typeX = (editor) => editor.after('two').type('X')
const LINE = doc(p('one two three'))

/** `first` and `second` are what each does, and `then` what the first does after hearing of the second. */
export const SCENARIOS = {
  'a split, and typing': {
    first: (a) => a.after('one').run(splitBlock),
    second: typeX,
    result: doc(p('one'), p(' twoX three')),
  },
  'a join, and typing in the second paragraph': {
    start: doc(p('one '), p('two three')),
    first: (a) => a.before('two').run(baseKeymap.Backspace),
    second: typeX,
    result: doc(p('one twoX three')),
  },
  'a heading, and typing': {
    first: (a) => a.after('one').run(setBlockType(nodes.heading)),
    second: typeX,
    result: doc(heading('one twoX three')),
  },
  'a wrap in a quote and a list, and typing': {
    first: (a) => a.after('one').run(wrapIn(nodes.blockquote)).run(wrapInList(nodes.bullet_list)),
    second: typeX,
    result: doc(blockquote(ul(li(p('one twoX three'))))),
  },
  'an indent, and typing in the item': {
    start: doc(ul(li(p('one')), li(p('two')), li(p('three')))),
    first: (a) => a.after('two').run(sinkListItem(nodes.list_item)),
    second: typeX,
    result: doc(ul(li(p('one'), ul(li(p('twoX')))), li(p('three')))),
  },
  'two splits': {
    first: (a) => a.after('one').run(splitBlock),
    second: (b) => b.after('two').run(splitBlock),
    result: doc(p('one'), p(' two'), p(' three')),
  },
  'Enter at the end, and typing there': {
    first: (a) => a.after('three').run(splitBlock).type('Y'),
    second: (b) => b.after('three').type('X'),
    result: doc(p('one two threeX'), p('Y')),
  },
  'deleting everything, and typing': {
    first: (a) => a.dispatch(a.state.tr.setSelection(new AllSelection(a.doc)).deleteSelection()),
    second: typeX,
    result: doc(p('X')),
  },
  'each deleting half of a quote': {
    start: doc(p('one'), blockquote(p('two'), p('three'))),
    first: (a) => remove(a, a.find('two') - 1, a.find('three') - 1),
    second: (b) => remove(b, b.find('three') - 1, b.find('three') + 6),
    result: doc(p('one')),
  },
  'a code block, and bold': {
    first: (a) => a.after('one').run(setBlockType(nodes.code_block)),
    second: (b) => b.select('two').mark('strong'),
    result: doc(b.code_block('one two three')),
  },
  'bold, and typing before, inside and after it': {
    first: (a) => a.select('two').mark('strong'),
    second: (b) => b.after('two').type('Z').after('tw').type('Y').before('tw').type('X'),
    result: doc(p('one X', marked('twYoZ', bold), ' three')),
  },
  'a link, and typing before and after it': {
    first: (a) => a.select('two').mark('link', { href: 'a' }),
    second: (b) => b.after('two').type('Y').before('two').type('X'),
    result: doc(p('one X', marked('two', link('a')), 'Y three')),
  },
  'bold that overlaps': {
    first: (a) => a.select('one two').mark('strong'),
    second: (b) => b.select('two three').mark('strong'),
    result: doc(p(marked('one two three', bold))),
  },
  'links that overlap': {
    first: (a) => a.select('one two').mark('link', { href: 'a' }),
    second: (b) => b.select('two three').mark('link', { href: 'b' }),
    result: [
      doc(p(marked('one two', link('a')), marked(' three', link('b')))),
      doc(p(marked('one ', link('a')), marked('two three', link('b')))),
    ],
  },
  'comments that overlap': {
    first: (a) => a.select('one two').mark('comment', { id: 1 }),
    second: (b) => b.select('two three').mark('comment', { id: 2 }),
    result: [
      [1, 2],
      [2, 1],
    ].map((ids) =>
      doc(p(marked('one ', comment(1)), marked('two', ...ids.map(comment)), marked(' three', comment(2)))),
    ),
  },
  'a split, and a comment on the tail': {
    first: (a) => a.after('two').run(splitBlock),
    second: (b) => b.select('two three').mark('comment', { id: 1 }),
    result: doc(p('one ', marked('two', comment(1))), p(marked(' three', comment(1)))),
  },
  'a row, and a column': {
    start: doc(table(['a', 'b'], ['c', 'd'])),
    first: (a) => a.after('c').run(addRowAfter),
    second: (b) => b.after('b').run(addColumnAfter),
    result: doc(table(['a', 'b', ''], ['c', 'd', ''], ['', '', ''])),
  },
  'deleting a linked heading and undoing that, and a comment on it': {
    start: doc(p('one'), heading(marked('two', link('a'))), p('three')),
    first: (a) => remove(a, a.find('two') - 1, a.find('three') - 1),
    second: (b) => b.select('two').mark('comment', { id: 1 }),
    then: (a) => a.undo.undo(),
    result: doc(p('one'), heading(marked('two', link('a'), comment(1))), p('three')),
  },
  'a wrap in a new type, and typing under an older schema': {
    secondSchema: olderSchema,
    first: (a) => a.after('one').run(wrapIn(nodes.callout)),
    second: typeX,
    result: doc(b.callout(p('one twoX three'))),
  },
  'typing, under a decoration': {
    first: (a) => a.before('one').type('X').after('three').type('Y'),
    second: (b) => b.decorate(b.find('two'), b.find(' three')),
    result: doc(p('Xone two threeY')),
    check: (b) => assert.deepEqual(b.decorated, ['two']),
  },

  'a split, during a change of type': {
    first: (a) => a.after('one').run(splitBlock),
    second: (b) => b.after('one').run(setBlockType(nodes.heading, { level: 2 })),
    result: doc(heading({ level: 2 }, 'one'), heading({ level: 2 }, ' two three')),
  },
  'two splits, during a wrap': {
    start: doc(p('one two three'), p('four')),
    first: (a) => a.after('two').run(splitBlock).after('one').run(splitBlock),
    second: (b) => b.after('one').run(wrapIn(nodes.blockquote)),
    result: doc(blockquote(p('one'), p(' two'), p(' three')), p('four')),
  },
  'Enter twice, during a wrap': {
    first: (a) => a.after('one').run(splitBlock).run(splitBlock),
    second: (b) => b.after('one').run(wrapIn(nodes.blockquote)),
    result: doc(blockquote(p('one'), p(), p(' two three'))),
  },
  'an item that is split, during an indent': {
    start: doc(ul(li(p('one')), li(p('two three')))),
    first: (a) => a.after('two').run(splitListItem(nodes.list_item)),
    second: (b) => b.after('two').run(sinkListItem(nodes.list_item)),
    result: doc(ul(li(p('one'), ul(li(p('two')), li(p(' three')))))),
  },
  'a row with text in it, and a column in the middle': {
    start: doc(table(['a', 'b'], ['c', 'd'])),
    first(a) {
      a.after('c').run(addRowAfter)
      a.select(a.find('d') + 11).type('f')
      a.select(a.find('d') + 7).type('e')
    },
    second: (b) =>
      b
        .after('a')
        .run(addColumnAfter)
        .select(b.find('a') + 5)
        .type('X'),
    result: doc(table(['a', 'X', 'b'], ['c', '', 'd'], ['e', '', 'f'])),
  },
  'a split at the start of a container, and a change to its attribute': {
    start: doc(b.callout(p('one'))),
    first: (a) => a.dispatch(a.state.tr.split(a.find('one'), 2)),
    second: (b) => b.dispatch(b.state.tr.setNodeAttribute(0, 'tone', 'warning')),
    result: doc(b.callout(p()), b.callout({ tone: 'warning' }, p('one'))),
  },
  'a new item, and a new paragraph in the one before': {
    start: doc(ul(li(p('one')))),
    first: (a) => a.after('one').run(splitListItem(nodes.list_item)).type('three'),
    second: (b) => b.after('one').run(splitBlock).type('two'),
    result: doc(ul(li(p('one'), p('two')), li(p('three')))),
  },
}

for (const scenario of Object.values(SCENARIOS)) scenario.start ??= LINE
