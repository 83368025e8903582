// What the note may have in it, and the commands that put it there.

import { lift, setBlockType, toggleMark, wrapIn } from 'prosemirror-commands'
import { type MarkType, type NodeType, Schema } from 'prosemirror-model'
import { marks, nodes } from 'prosemirror-schema-basic'
import {
  bulletList,
  liftListItem,
  listItem,
  sinkListItem,
  splitListItem,
  wrapInList,
} from 'prosemirror-schema-list'
import type { Command, EditorState } from 'prosemirror-state'

const { doc, paragraph, blockquote, text } = nodes

export const schema = new Schema({
  nodes: {
    doc,
    paragraph,
    heading: { ...nodes.heading, attrs: {}, parseDOM: [{ tag: 'h1, h2, h3, h4' }], toDOM: () => ['h3', 0] },
    blockquote,
    list: { ...bulletList, content: 'item+', group: 'block' },
    item: { ...listItem, content: 'paragraph block*' },
    text,
  },
  marks: { strong: marks.strong, em: marks.em },
})

interface Format {
  readonly name: string
  readonly isActive: (state: EditorState) => boolean
  readonly toggle: Command
}

function markFormat(name: string, type: MarkType): Format {
  const isActive = ({ doc, selection: { $from, from, to }, storedMarks }: EditorState): boolean =>
    from === to ? !!type.isInSet(storedMarks ?? $from.marks()) : doc.rangeHasMark(from, to, type)
  return { name, isActive, toggle: toggleMark(type) }
}

function blockFormat(name: string, type: NodeType, on: Command, off: Command): Format {
  const isActive = ({ selection: { $from } }: EditorState): boolean =>
    Array.from({ length: $from.depth }, (_, depth) => $from.node(depth + 1).type).includes(type)
  return { name, isActive, toggle: (state, dispatch) => (isActive(state) ? off : on)(state, dispatch) }
}

const { heading, list, item, blockquote: quote } = schema.nodes

export const FORMATS = [
  markFormat('Bold', schema.marks.strong),
  markFormat('Italic', schema.marks.em),
  blockFormat('Heading', heading, setBlockType(heading), setBlockType(schema.nodes.paragraph)),
  blockFormat('List', list, wrapInList(list), liftListItem(item)),
  blockFormat('Quote', quote, wrapIn(quote), lift),
]

export const KEYS = {
  'Mod-b': toggleMark(schema.marks.strong),
  'Mod-i': toggleMark(schema.marks.em),
  Enter: splitListItem(item),
  'Mod-]': sinkListItem(item),
  'Mod-[': liftListItem(item),
}
