import { Editor, getSchema } from '@tiptap/core'
import { StarterKit } from '@tiptap/starter-kit'
import { connect } from 'laasie'
import * as prosemirror from 'laasie/prosemirror'
import { collaborate, setJSON, toJSON } from 'laasie/tiptap'
import { EditorState } from 'prosemirror-state'

const doc = connect('ws://127.0.0.1:7470').open<{ title: string; body: unknown }>('notes')
const schema = getSchema([StarterKit])
const editor = new Editor({ extensions: [StarterKit, collaborate(doc, ['body'])] })

editor.commands.setContent(toJSON(doc, ['body'], schema))
void setJSON(doc, ['body'], schema, editor.getJSON())
toJSON({ tree: {} }, ['body'], schema).content?.push({ type: 'paragraph' })
editor.chain().focus().undo().run()
prosemirror.undo(EditorState.create({ schema, plugins: prosemirror.collaborate(doc, ['body']) }))

// @ts-expect-error: no such key
collaborate(doc, ['boddy'])
