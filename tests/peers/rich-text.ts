// Laasie's ProseMirror binding beside y-prosemirror. Both run the same editor states, with no DOM and no network.

import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { deflateSync, inflateSync } from 'node:zlib'
import { splitBlock } from 'prosemirror-commands'
import { EditorState, TextSelection } from 'prosemirror-state'
import WebSocket from 'ws'
import { initProseMirrorDoc, prosemirrorToYXmlFragment, ySyncPlugin, yUndoPlugin } from 'y-prosemirror'
import * as Y from 'yjs'
import { Doc } from '../../web-client/dist/doc.js'
import { collaborate, setJSON } from '../../web-client/dist/prosemirror/index.js'
import { Session } from '../../web-client/dist/session.js'
import { assertSame, builders, schema } from '../../web-client/src/testing/editors.ts'
import { seeded } from '../../web-client/src/testing/random.ts'
import { range, Server, until } from '../support/server.ts'

const SIZES = [10_000, 200_000]
const KEYSTROKES = 4000
const ENTER_EVERY = 20
const OPENINGS = 7

/** Paragraphs of 50 words drawn by Zipf's law, a fifth with a bold phrase, under headings and now and then in lists. */
function documentOf(words) {
  const random = seeded(1)
  const { doc, paragraph, heading, bullet_list, list_item } = builders(schema)
  const vocabulary = range(20_000).map((rank) =>
    range(2 + Math.floor(Math.log(rank + 1) / 2) + random(3))
      .map(() => 'eeettaaooinnsshrdlcumwfgypb'[random(27)])
      .join(''),
  )
  const phrase = (count) =>
    range(count)
      .map(() => `${vocabulary[Math.floor(20_000 ** (random(1e6) / 1e6)) - 1]} `)
      .join('')
  const line = (index) =>
    index % 5
      ? paragraph(phrase(50))
      : paragraph(phrase(20), schema.text(phrase(5), [schema.mark('strong')]), phrase(25))
  const section = () => [
    heading(phrase(5)),
    ...range(9).map(line),
    bullet_list(...range(3).map(() => list_item(paragraph(phrase(15))))),
  ]
  return doc(...range(words / 500).flatMap(section))
}

function editorOf(config) {
  let views = []
  const view = {
    state: EditorState.create({ schema, ...config }),
    hasFocus: () => false,
    dispatch(tr) {
      const before = view.state
      view.state = before.apply(tr)
      for (const each of views) each?.update?.(view, before)
    },
  }
  views = view.state.plugins.map(({ spec }) => spec.view?.(view))
  return view
}

/** `open` makes an editor of the bytes that join it. `take` gives what it has to send, and `give` takes that in. */
async function laasie(t, content) {
  const server = await Server.start(t)
  await setJSON(await server.open('d'), ['body'], schema, content.toJSON())
  const socket = new WebSocket(`${server.url.replace('http', 'ws')}/v1/ws`)
  const messages = []
  socket.on('message', (data, isBinary) => isBinary && messages.push(data))
  socket.on('open', () => {
    socket.send(JSON.stringify({ type: 'hello', version: 1, deflate: true }))
    socket.send(JSON.stringify({ type: 'open', channel: 1, doc: 'd', replica: 'r' }))
  })
  await until(() => messages.length > 0)
  socket.close()
  await server.stop()

  function open() {
    const frames = []
    const session = new Session('d', { attach() {}, detach() {}, send: (frame) => frames.push(frame) })
    const { channel, replica } = session
    channel.advance(JSON.parse(inflateSync(messages[0])))
    return {
      view: editorOf({ plugins: collaborate(new Doc(session), ['body']) }),
      take() {
        channel.flush()
        return frames.pop()
      },
      /** The author's confirmation is part of what a keystroke costs it. */
      give(frame, isOwn) {
        const { seq, updates } = JSON.parse(frame)
        const outcomes = isOwn ? [{ seq, count: updates.length, t: replica.t + 1 }] : []
        channel.advance({ t: replica.t + updates.length, entries: updates, outcomes })
      },
    }
  }
  return { bytes: messages[0].length, open }
}

function yjs(_, content) {
  const source = new Y.Doc()
  prosemirrorToYXmlFragment(content, source.getXmlFragment('body'))
  const bytes = Y.encodeStateAsUpdate(source)

  function open() {
    const ydoc = new Y.Doc()
    Y.applyUpdate(ydoc, bytes)
    const body = ydoc.getXmlFragment('body')
    const { doc, mapping } = initProseMirrorDoc(body, schema)
    let latest
    ydoc.on('update', (update) => (latest = update))
    return {
      view: editorOf({ doc, plugins: [ySyncPlugin(body, { mapping }), yUndoPlugin()] }),
      take: () => latest,
      give: (update, isOwn) => isOwn || Y.applyUpdate(ydoc, update),
    }
  }
  return { bytes: bytes.length, deflated: deflateSync(bytes).length, open }
}

function time(times, work) {
  const started = performance.now()
  const result = work()
  times.push(performance.now() - started)
  return result
}

async function measure({ open }, content) {
  const times = { open: [], local: [], remote: [], localEnter: [], remoteEnter: [] }
  let a, b
  for (let count = 0; count < OPENINGS; count++) {
    await sleep(10)
    globalThis.gc()
    b = a
    a = time(times.open, open)
  }
  assertSame(a.view.state.doc, content)
  const random = seeded(2)
  for (const count of range(KEYSTROKES)) {
    const { view } = a
    const isEnter = count % ENTER_EVERY === ENTER_EVERY - 1
    if (count % ENTER_EVERY === 0) {
      const { doc, tr } = view.state
      view.dispatch(tr.setSelection(TextSelection.near(doc.resolve(random(doc.content.size)))))
    }
    const message = time(isEnter ? times.localEnter : times.local, () => {
      if (isEnter) splitBlock(view.state, view.dispatch)
      else view.dispatch(view.state.tr.insertText('x'))
      const message = a.take()
      a.give(message, true)
      return message
    })
    time(isEnter ? times.remoteEnter : times.remote, () => b.give(message, false))
  }
  assertSame(b.view.state.doc, a.view.state.doc)
  const median = (list) => list.sort((x, y) => x - y)[list.length >> 1]
  return Object.fromEntries(Object.entries(times).map(([name, list]) => [name, median(list).toPrecision(3)]))
}

test('rich text', async (t) => {
  const columns = []
  for (const words of SIZES) {
    const content = documentOf(words)
    for (const system of [laasie, yjs]) {
      const prepared = await system(t, content)
      const bytes = prepared.bytes + (prepared.deflated ? ` (${prepared.deflated} deflated)` : '')
      // The first round is for the compiler.
      await measure(prepared, content)
      columns.push({ name: `${system.name}, ${words} words`, ...(await measure(prepared, content)), bytes })
    }
  }
  const rows = {
    name: '', local: 'A local character, ms', remote: 'A remote character, ms', localEnter: 'A local Enter, ms',
    remoteEnter: 'A remote Enter, ms', open: 'Opening, ms', bytes: 'Bytes to join',
  } // prettier-ignore
  for (const [key, label] of Object.entries(rows))
    console.log(`| ${label} | ${columns.map((column) => column[key]).join(' | ')} |`)
})
