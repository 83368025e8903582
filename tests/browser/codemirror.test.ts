import assert from 'node:assert/strict'
import { test } from 'node:test'
import { inputMethod, launch } from '../support/browser.ts'
import { servePage } from '../support/pages.ts'
import { Server, until } from '../support/server.ts'

const app = (url) => `
  import { EditorView, keymap } from '@codemirror/view'
  import { EditorState } from '@codemirror/state'
  import { defaultKeymap } from '@codemirror/commands'
  import { connect } from 'laasie'
  import { collaborate } from 'laasie/codemirror'
  const doc = connect('${url}').open('d')
  doc.presence.set({ name: location.hash.slice(1) })
  const stateOf = (key) => EditorState.create({ extensions: [keymap.of(defaultKeymap), collaborate(doc, [key])] })
  Object.assign(window, { doc, stateOf, view: new EditorView({ parent: root, state: stateOf('body') }) })`

async function editors(t, body) {
  const server = await Server.start(t)
  await server.request('PUT', 'd', JSON.stringify({ body }))
  const [visit, url] = [await (await launch(t))(), await servePage(t, app(server.url))]
  const pages = [await visit(`${url}#kim`), await visit(`${url}#lee`)]
  const agreeOn = (expected) =>
    until(async () => {
      const shown = await Promise.all(pages.map((page) => page.evaluate('view.state.doc.toString()')))
      return [...shown, (await server.get('d')).state.body].every((each) => each === expected)
    })
  await agreeOn(body)
  return { server, pages, agreeOn }
}

const place = (page, anchor, head = anchor) =>
  page.evaluate(`view.focus(), view.dispatch({ selection: { anchor: ${anchor}, head: ${head} } })`)

test('two editors share a text, see each other, and each undoes only its own', async (t) => {
  const {
    pages: [kim, lee],
    agreeOn,
  } = await editors(t, 'a\r\nb😀')
  await place(kim, 0)
  await place(lee, 6)
  await Promise.all([kim.keyboard.insertText('first '), lee.keyboard.type(' last')])
  await agreeOn('first a\r\nb😀 last')

  await place(lee, 0, 5)
  const caret = kim.locator('.cm-laasie-caret[data-name=lee]')
  await kim.locator('.cm-laasie-selection').first().waitFor()
  const [{ x }, { left }] = [await caret.boundingBox(), await kim.evaluate('view.coordsAtPos(5)')]
  assert.ok(Math.abs(x - left) < 3, `the caret is at ${x}, and its character at ${left}`)

  await kim.keyboard.press('ControlOrMeta+z')
  await agreeOn('a\r\nb😀 last')
  await kim.keyboard.press('ControlOrMeta+Shift+Z')
  await agreeOn('first a\r\nb😀 last')
  await lee.close()
  await caret.waitFor({ state: 'detached' })
})

test('a composition goes on while another person types on its line, and is undone as one', async (t) => {
  const {
    pages: [kim, lee],
    agreeOn,
  } = await editors(t, '[]')
  await place(kim, 1)
  await place(lee, 0)
  const { compose, commit } = await inputMethod(kim)
  await compose('に')
  await agreeOn('[に]')
  await lee.keyboard.type('> ')
  await agreeOn('> [に]')
  // Longer than it takes to end a group of the undo manager's.
  await kim.waitForTimeout(600)
  await compose('にほん')
  await agreeOn('> [にほん]')
  await commit('日本')
  await agreeOn('> [日本]')
  await kim.keyboard.press('ControlOrMeta+z')
  await agreeOn('> []')
})

test('an editor follows its text when that is replaced, and drops an edit that cannot apply', async (t) => {
  const {
    server,
    pages: [kim],
    agreeOn,
  } = await editors(t, 'old')
  await server.request('PUT', 'd', '{"body": "new"}')
  await agreeOn('new')
  await kim.evaluate(String.raw`view.dispatch({ changes: { from: 0, to: 1, insert: '\ud83d' } })`)
  await agreeOn('new')
})

test('an editor follows a listener that rewrites what was typed', async (t) => {
  const { pages, agreeOn } = await editors(t, 'a')
  await pages[0].evaluate(
    `doc.subscribe(['body'], (body) => body === 'ax' && doc.text(['body']).splice(1, 1, 'X'))`,
  )
  await place(pages[0], 1)
  await pages[0].keyboard.type('x')
  await agreeOn('aX')
})

test('no key comes between the halves of a Windows line ending', async (t) => {
  const { server, pages, agreeOn } = await editors(t, '')
  for (const [keys, expected] of [
    ['End !', 'one!\r\ntwo\r\n'],
    ['End End !', 'one!\r\ntwo\r\n'],
    ['End ArrowRight !', 'one\r\n!two\r\n'],
    ['ArrowDown ArrowLeft !', 'one!\r\ntwo\r\n'],
    ['End Delete', 'onetwo\r\n'],
    ['ArrowDown Backspace', 'onetwo\r\n'],
    ['Shift+End !', '!\r\ntwo\r\n'],
    ['End Enter !', 'one\n!\r\ntwo\r\n'],
    ['Alt+ArrowDown', 'two\r\none\r\n'],
  ]) {
    await server.request('PUT', 'd', JSON.stringify({ body: 'one\r\ntwo\r\n' }))
    await agreeOn('one\r\ntwo\r\n')
    await place(pages[0], 0)
    for (const key of keys.split(' ')) await pages[0].keyboard.press(key)
    assert.equal(await pages[0].evaluate('view.state.doc.toString()'), expected, keys)
    await agreeOn(expected)
  }
  await server.request('PUT', 'd', JSON.stringify({ body: 'one\r\n\r\nthree' }))
  await agreeOn('one\r\n\r\nthree')
  await place(pages[0], 0)
  for (const key of ['ArrowDown', '!']) await pages[0].keyboard.press(key)
  await agreeOn('one\r\n!\r\nthree')
})

/** One page switches to another file, and the other page then types at both ends of the text. */
async function putAside(page, other, ending, expected) {
  await page.evaluate(`window.aside = view.state, view.setState(stateOf('other'))`)
  await other.evaluate(
    `text = doc.text(['body']), text.splice(text.length, 0, '${ending}'), text.splice(0, 0, 'a ')`,
  )
  await until(() => page.evaluate(`doc.state.body === '${expected}'`))
}

test('a file that is put aside comes back current, with its caret and its undo', async (t) => {
  const {
    pages: [kim, lee],
    agreeOn,
  } = await editors(t, 'aa aa aa')
  await place(kim, 4)
  await kim.keyboard.type('+')
  await agreeOn('aa a+a aa')
  await putAside(kim, lee, ' z', 'a aa a+a aa z')
  await kim.evaluate('view.setState(aside), view.focus()')
  await agreeOn('a aa a+a aa z')
  assert.equal(await kim.evaluate('view.state.selection.main.head'), 7)
  await kim.keyboard.press('ControlOrMeta+z')
  await agreeOn('a aa aa aa z')
})

test('edits of an editor that has yet to catch up land where they were meant to', async (t) => {
  const {
    pages: [kim, lee],
    agreeOn,
  } = await editors(t, 'b d')
  await putAside(kim, lee, ' e', 'a b d e')
  await kim.evaluate(`
    view.setState(aside)
    view.dispatch({ changes: { from: 2, insert: 'c ' } })
    view.dispatch({ changes: { from: 3, insert: '!' } })`)
  await agreeOn('a b c! d e')
})
