// ProseMirror editors with no DOM, and a server in memory that a test moves by hand.

import assert from 'node:assert/strict'
import { Schema } from 'prosemirror-model'
import { schema as basic } from 'prosemirror-schema-basic'
import { addListNodes } from 'prosemirror-schema-list'
import { EditorState, Plugin, TextSelection } from 'prosemirror-state'
import { tableNodes } from 'prosemirror-tables'
import { Decoration, DecorationSet } from 'prosemirror-view'
import { Doc } from '../doc.js'
import { Typist } from '../ids.js'
import { collaborate, initializeJSON } from '../prosemirror/index.js'
import { Session } from '../session.js'
import { undoManager } from '../undo/index.js'
import { ModelServer } from './model-server.js'

const comment = { attrs: { id: {} }, excludes: '', inclusive: false }
const nodes = addListNodes(basic.spec.nodes, 'paragraph block*', 'block').append(
  tableNodes({ tableGroup: 'block', cellContent: 'block+', cellAttributes: {} }),
)
export const olderSchema = new Schema({ nodes, marks: basic.spec.marks.addToEnd('comment', comment) })
export const schema = new Schema({
  nodes: nodes.append({
    callout: { content: 'block+', group: 'block', attrs: { tone: { default: 'note' } } },
    video: { group: 'block', attrs: { src: {} } },
    footnote: { inline: true, group: 'inline', content: 'text*', atom: true },
  }),
  marks: olderSchema.spec.marks.addToEnd('shout', { excludes: 'em shout' }),
})

/** `build.paragraph('a')`, or `build.heading({ level: 2 }, 'a')`. */
export const builders = (schema) =>
  Object.fromEntries(
    Object.values(schema.nodes).map((type) => [
      type.name,
      (...items) => {
        const attrs = items[0]?.constructor === Object ? items.shift() : null
        return type.create(
          attrs,
          items.map((item) => (typeof item === 'string' ? schema.text(item) : item)),
        )
      },
    ]),
  )

const decorations = new Plugin({
  state: {
    init: () => DecorationSet.empty,
    apply: (tr, set) => set.map(tr.mapping, tr.doc).add(tr.doc, tr.getMeta('decorate') ?? []),
  },
})

/** All that the plugins use of an EditorView. */
export class Editor {
  composing = false
  editable = true
  transactions = []

  constructor(shared, ownSchema = schema, plugins = []) {
    this.shared = shared
    this.undo = undoManager(shared, { groupMs: 0 })
    this.state = EditorState.create({
      schema: ownSchema,
      plugins: [...collaborate(shared, ['body'], { undo: this.undo }), decorations, ...plugins],
    })
    this.views = []
    this.views = this.state.plugins.map(({ spec }) => spec.view?.(this))
  }

  get doc() {
    return this.state.doc
  }

  hasFocus = () => true

  dispatch = (tr) => {
    const before = this.state
    this.transactions.push(tr)
    this.state = before.apply(tr)
    for (const view of this.views) view?.update(this, before)
  }

  /** The position before some text. */
  find(text) {
    let found
    this.doc.descendants((node, position) => {
      const index = node.isTextblock ? node.textBetween(0, node.content.size, '', '?').indexOf(text) : -1
      if (index >= 0) found ??= position + 1 + index
    })
    if (found === undefined) throw new Error(`"${text}" is not in ${this.doc}`)
    return found
  }

  select(anchor, head = anchor) {
    if (typeof anchor === 'string') return this.select(this.find(anchor), this.find(head) + head.length)
    this.dispatch(this.state.tr.setSelection(TextSelection.create(this.doc, anchor, head)))
    return this
  }

  before(text) {
    return this.select(this.find(text))
  }

  after(text) {
    return this.select(this.find(text) + text.length)
  }

  type(text) {
    for (const character of text) this.dispatch(this.state.tr.insertText(character))
    return this
  }

  run(command) {
    if (!command(this.state, this.dispatch)) throw new Error(`the command does not apply to ${this.doc}`)
    return this
  }

  decorate(from, to) {
    this.dispatch(this.state.tr.setMeta('decorate', [Decoration.inline(from, to, { class: 'found' })]))
  }

  get decorated() {
    return decorations
      .getState(this.state)
      .find()
      .map(({ from, to }) => this.doc.textBetween(from, to))
  }

  mark(name, attrs?) {
    const { from, to } = this.state.selection
    this.dispatch(this.state.tr.addMark(from, to, this.state.schema.mark(name, attrs)))
    return this
  }
}

export function assertSame(actual, expected, what = 'the documents differ') {
  if (!actual.eq(expected))
    assert.fail(
      `${what}:\n${actual}\n${JSON.stringify(actual)}\nis not\n${expected}\n${JSON.stringify(expected)}`,
    )
}

export class Room {
  server = new ModelServer()
  replicas = []
  refusals = []

  /** A document whose updates go out on `push`, and which gets the others' on `pull`. */
  open(catchUp: object = { t: this.server.entries.length, replay: [...this.server.entries] }) {
    const { server } = this
    const outbox = []
    const transport = {
      attach() {},
      detach() {},
      renumber: () => 1,
      send: (frame) => outbox.push(JSON.parse(frame)),
    }
    const session = Object.assign(new Session('d', transport), {
      typist: new Typist(`r${this.replicas.length}`),
    })
    session.channel.advance({ epoch: 'e', ...catchUp })
    const outcomes = []
    const doc = Object.assign(new Doc(session), {
      push() {
        session.channel.flush()
        for (const { seq, updates = [] } of outbox.splice(0))
          updates.forEach((tree, index) =>
            outcomes.push({ seq: seq + index, count: 1, ...server.sequence(tree) }),
          )
      },
      pull() {
        const entries = server.entries.slice(session.replica.t)
        session.channel.advance({ t: server.entries.length, entries, outcomes: outcomes.splice(0) })
        session.channel.stop('open')
      },
    })
    doc.on('refused', (error) => this.refusals.push(error))
    this.replicas.push(doc)
    return doc
  }

  /** Two editors of a document with this content. */
  static of(content, secondSchema = content.type.schema) {
    const room = new Room()
    const a = new Editor(room.open(), content.type.schema)
    void initializeJSON(a.shared, ['body'], content.type.schema, content.toJSON())
    room.settle()
    return { room, a, b: new Editor(room.open(), secondSchema) }
  }

  /** The replicas' updates are sequenced in the order in which they were opened. */
  settle() {
    do {
      for (const doc of this.replicas) doc.push()
      for (const doc of this.replicas) doc.pull()
    } while (this.replicas.some(({ pending }) => pending > 0))
  }
}
