// Three editors use real commands, undo, and go offline.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import * as commands from 'prosemirror-commands'
import * as lists from 'prosemirror-schema-list'
import { AllSelection, NodeSelection, TextSelection } from 'prosemirror-state'
import * as tables from 'prosemirror-tables'
import { assertSame, builders, Editor, Room, schema } from '../testing/editors.js'
import { forSeeds } from '../testing/random.js'
import { redo, setJSON, toJSON, undo } from './index.js'

const { nodes, marks } = schema
const b = builders(schema)
const cell = (text) => b.table_cell(b.paragraph(text))
const enter = commands.chainCommands(lists.splitListItem(nodes.list_item), commands.baseKeymap.Enter)
const change = (make) => (state, dispatch) => dispatch(make(state.tr, state))

/** Every character that is typed is a new one, so each can be accounted for. */
function actions(random, fresh) {
  const pick = (choices) => choices[random(choices.length)]
  const insert = (node) => change((tr) => tr.replaceSelectionWith(node))
  const typing = () => change((tr) => tr.insertText(fresh(1 + random(4))))
  const row = () => b.table_row(cell(fresh(1)), cell(fresh(1)))
  return [
    ...Array(8).fill(typing),
    ...Array(3).fill(() => enter),
    ...Array(2).fill(() => commands.baseKeymap.Backspace),
    () => commands.baseKeymap.Delete,
    () => commands.deleteSelection,
    () => commands.splitBlock,
    () => commands.setBlockType(nodes.heading, { level: 1 + random(3) }),
    () => commands.setBlockType(pick([nodes.paragraph, nodes.code_block])),
    () => commands.wrapIn(pick([nodes.blockquote, nodes.callout])),
    () => lists.wrapInList(pick([nodes.bullet_list, nodes.ordered_list])),
    () => lists.wrapInList(nodes.bullet_list),
    () => lists.sinkListItem(nodes.list_item),
    () => lists.liftListItem(nodes.list_item),
    () => pick([commands.lift, commands.joinUp, commands.joinDown]),
    () => commands.toggleMark(pick([marks.strong, marks.em, marks.shout, marks.code])),
    () => commands.toggleMark(marks.strong),
    () =>
      change((tr, { selection: { $from } }) =>
        tr.addMark($from.start(), $from.pos, marks.comment.create({ id: random(4) })),
      ),
    () => commands.toggleMark(marks.link, { href: `/${random(3)}` }),
    () =>
      change((tr, { selection }) =>
        tr.addMark(selection.from, selection.to, marks.comment.create({ id: random(3) })),
      ),
    () =>
      insert(
        pick([
          b.hard_break(),
          b.image({ src: 'a' }),
          b.footnote('note'),
          b.horizontal_rule(),
          b.video({ src: 'v' }),
        ]),
      ),
    () => change((tr) => tr.insertText(pick(['\n', '\ufffc']))),
    () => insert(b.table(row(), row())),
    () => insert(b.blockquote(b.heading(fresh(2)), b.bullet_list(b.list_item(b.paragraph(fresh(2)))))),
    () => pick([tables.addRowAfter, tables.addRowBefore, tables.addColumnAfter, tables.addColumnBefore]),
    () => pick([tables.deleteRow, tables.deleteColumn, tables.toggleHeaderRow, tables.splitCell]),
    () => (state, dispatch) => {
      const $cell = tables.isInTable(state) && tables.selectionCell(state)
      const $other = $cell && tables.nextCell($cell, pick(['horiz', 'vert']), 1)
      if ($other)
        tables.mergeCells(
          state.apply(state.tr.setSelection(new tables.CellSelection($cell, $other))),
          dispatch,
        )
    },
  ]
}

function selectSomewhere(editor, random) {
  const { doc } = editor
  const anchor = random(doc.content.size + 1)
  const head = random(3) ? anchor : Math.min(doc.content.size, anchor + random(random(4) ? 6 : 30))
  const isNode =
    random(15) === 0 && doc.nodeAt(anchor)?.isText === false && !doc.nodeAt(anchor).type.spec.tableRole
  const selection = isNode
    ? NodeSelection.create(doc, anchor)
    : random(150) === 0
      ? new AllSelection(doc)
      : TextSelection.between(doc.resolve(anchor), doc.resolve(head))
  editor.dispatch(editor.state.tr.setSelection(selection))
}

/** A footnote is written whole, so what is typed in one does not count. */
function typedIn(doc) {
  let text = ''
  doc.descendants((node) => ((text += node.text ?? ''), node.isBlock))
  return text.match(/[\u4e00-\u9fff]/g) ?? []
}

const read = (editor) => schema.nodeFromJSON(toJSON(editor.shared, ['body'], schema))

/** As prosemirror-tables would mend it, so would reading. */
function hasBrokenTable(doc) {
  let isBroken = false
  doc.descendants(
    (node) => void (isBroken ||= node.type === nodes.table && !!tables.TableMap.get(node).problems),
  )
  return isBroken
}

/** The edit that a command makes, unless it leaves a document that is not valid. */
function attempt(command, state) {
  let made
  try {
    command(state, (tr) => (made = tr))
    made?.doc.check()
  } catch {
    return undefined
  }
  return made?.before === state.doc && !hasBrokenTable(made.doc) ? made : undefined
}

function run(random, withUndo) {
  const room = new Room()
  const editors = [0, 1, 2].map(() => new Editor(room.open()))
  const isOffline = editors.map(() => false)
  const typed = new Set()
  const deleted = new Set()
  /** A command may move text by deleting it and inserting it again, and two may do that to the same. */
  const moved = new Set()
  let next = 0x4e00
  const fresh = (count) => String.fromCharCode(...Array.from({ length: count }, () => next++))
  const choices = actions(random, fresh)

  for (let step = 0; step < 150; step++) {
    const index = random(3)
    const editor = editors[index]
    const before = typedIn(editor.doc)
    const kind = random(20)
    if (kind < 1) isOffline[index] = !isOffline[index]
    else if (kind < 7 && isOffline[index]) continue
    else if (kind < 7) editor.shared[kind < 4 ? 'push' : 'pull']()
    else if (kind < 9 && withUndo) (random(3) ? undo : redo)(editor.state, editor.dispatch)
    else {
      if (random(3)) selectSomewhere(editor, random)
      const tr = attempt(choices[random(choices.length)](), editor.state)
      if (!tr) continue
      if (random(20)) editor.dispatch(tr)
      else void setJSON(editor.shared, ['body'], schema, tr.doc.toJSON())
      assertSame(editor.doc, tr.doc, `step ${step} was not read back, from ${tr.before}`)
      const after = typedIn(editor.doc)
      for (const { slice } of tr.steps)
        if (slice) for (const each of typedIn(slice.content)) if (typed.has(each)) moved.add(each)
      for (const character of after) typed.add(character)
    }
    const left = typedIn(editor.doc)
    if (kind >= 7) for (const each of before) if (!left.includes(each)) deleted.add(each)
    editor.doc.check()
    assertSame(editor.doc, read(editor), `step ${step} shows otherwise than a fresh reading`)
  }

  room.settle()
  for (const editor of editors) assertSame(editor.doc, read(editors[0]), 'the editors differ')
  editors[0].doc.check()
  const shown = typedIn(editors[0].doc)
  assert.deepEqual(room.refusals, [])
  assert.deepEqual(
    [...typed].filter((each) => !deleted.has(each) && !shown.includes(each)),
    [],
    'text is lost',
  )
  assert.deepEqual(
    shown.filter((each, index) => !moved.has(each) && shown.indexOf(each) < index),
    [],
    'text is doubled',
  )
}

test('editors converge on a valid document, read each edit back exactly, and lose or double no text', () => {
  forSeeds(60, (random) => run(random, false))
})

test('so they do with undo', () => {
  forSeeds(60, (random) => run(random, true))
})
