import assert from 'node:assert/strict'
import { test } from 'node:test'
import { inputMethod, launch, picture } from '../support/browser.ts'
import { cable } from '../support/cable.ts'
import { servePage } from '../support/pages.ts'
import { Server, until } from '../support/server.ts'

const app = (url) => `
  import { Editor, Mark } from '@tiptap/core'
  import { Image } from '@tiptap/extension-image'
  import { TaskItem, TaskList } from '@tiptap/extension-list'
  import { Mention } from '@tiptap/extension-mention'
  import { TableKit } from '@tiptap/extension-table'
  import { StarterKit } from '@tiptap/starter-kit'
  import { connect } from 'laasie'
  import { indexedDbStorage } from 'laasie/storage'
  import { collaborate } from 'laasie/tiptap'

  const Comment = Mark.create({
    name: 'comment',
    excludes: '',
    inclusive: false,
    addAttributes: () => ({ thread: {} }),
    renderHTML: ({ mark }) => ['mark', { 'data-thread': mark.attrs.thread }, 0],
  })
  const doc = connect('${url}', { storage: indexedDbStorage() }).open('d')
  doc.presence.set({ name: location.hash.slice(1) })
  await doc.ready
  const extensions = [StarterKit.configure({ undoRedo: false }), TableKit, TaskList, TaskItem, Image, Mention, Comment]
  const editor = new Editor({ element: root, content: '<p>Never shown</p>', extensions: [...extensions, collaborate(doc, ['body'])] })
  document.head.insertAdjacentHTML('beforeend', '<style>.tiptap { padding: 1rem } td, th { border: 1px solid gray; min-width: 4rem }</style>')
  Object.assign(window, { doc, editor })`

async function editors(t, content?) {
  const server = await Server.start(t)
  const wire = await cable(server)
  const profile = await launch(t)
  const kim = await (await profile())(`${await servePage(t, app(wire.url))}#kim`)
  const lee = await (await profile())(`${await servePage(t, app(server.url))}#lee`)
  for (const page of [kim, lee]) await page.waitForFunction('window.editor')
  const htmlOf = (page) => page.evaluate('editor.getHTML()')
  const agreeOn = async (expected) => {
    const holds = async () => (await htmlOf(kim)) === expected && (await htmlOf(lee)) === expected
    await until(holds).catch(async () =>
      assert.deepEqual([await htmlOf(kim), await htmlOf(lee)], [expected, expected]),
    )
  }
  await agreeOn('<p></p>')
  if (content) {
    await kim.evaluate((html) => editor.commands.setContent(html), content)
    await agreeOn(content)
  }
  return { server, wire, kim, lee, htmlOf, agreeOn }
}

async function place(page, from, to = from) {
  await page.evaluate(`editor.view.focus(), editor.commands.setTextSelection({ from: ${from}, to: ${to} })`)
}

test('two editors type at once, see each other, and each undoes only its own', async (t) => {
  const { server, kim, lee, agreeOn } = await editors(t, '<p>one</p><p>two</p>')
  await place(kim, 1)
  await place(lee, 9)
  await Promise.all([kim.keyboard.type('# Plan '), lee.keyboard.type(' **bold** end\n- item\nnext')])
  const rest = '<p>two <strong>bold</strong> end</p><ul><li><p>item</p></li><li><p>next</p></li></ul><p></p>'
  await agreeOn(`<h1>Plan one</h1>${rest}`)

  await place(lee, 1, 5)
  await kim.locator('.laasie-selection').getByText('Plan').waitFor()
  const { x } = await kim.locator('.laasie-caret[data-name=lee]').boundingBox()
  const { left } = await kim.evaluate('editor.view.coordsAtPos(5, -1)')
  assert.ok(Math.abs(x - left) < 3, `the caret is at ${x}, and its character at ${left}`)
  await picture(kim, 'cursors')

  await place(kim, 9)
  await kim.keyboard.type('!')
  await lee.keyboard.type('Map')
  await agreeOn(`<h1>Map one!</h1>${rest}`)
  await kim.keyboard.press('ControlOrMeta+z')
  await agreeOn(`<h1>Map one</h1>${rest}`)
  assert.equal(await kim.evaluate('editor.can().redo() && editor.chain().focus().redo().run()'), true)
  await agreeOn(`<h1>Map one!</h1>${rest}`)

  const { t: head } = await server.get('d')
  await lee.reload()
  await lee.locator('h1').waitFor()
  await kim.locator('.laasie-caret').waitFor({ state: 'detached' })
  assert.equal((await server.get('d')).t, head)
})

test('pasted HTML with a table, tasks, an image, links and a mention arrives whole, and can be edited', async (t) => {
  const { kim, lee, htmlOf } = await editors(t)
  const image = `data:image/svg+xml,${encodeURIComponent('<svg xmlns="http://www.w3.org/2000/svg" width="60" height="20"><rect width="60" height="20" fill="teal"/></svg>')}`
  const html = `<h2>Launch</h2><p>Ask <span data-type="mention" data-id="lee" data-label="Lee"></span> about <a href="/plan">the <em>plan</em></a>.<br>Soon.</p>
    <ul data-type="taskList"><li data-type="taskItem" data-checked="false">Write</li><li data-type="taskItem" data-checked="true">Test</li></ul>
    <table><tr><th colspan="2">Costs</th></tr><tr><td>Tea</td><td>2</td></tr></table><pre><code>a\n  b</code></pre><hr><p>End</p>`
  await place(kim, 1)
  await kim.evaluate((html) => {
    const clipboardData = new DataTransfer()
    clipboardData.setData('text/html', html)
    editor.view.dom.dispatchEvent(
      new ClipboardEvent('paste', { clipboardData, bubbles: true, cancelable: true }),
    )
  }, html)
  await kim.evaluate((src) => editor.commands.setImage({ src, alt: 'A bar' }), image)
  const agree = (pattern) =>
    until(async () => pattern.test(await htmlOf(lee)) && (await htmlOf(lee)) === (await htmlOf(kim)))
  await agree(
    /Launch.*@Lee.*href="\/plan".*taskList.*colspan="2".*<code>a\n {2}b.*<hr>.*<img src="data:image/s,
  )

  await kim.evaluate(`window.box = document.querySelector('input[type=checkbox]')`)
  await lee.getByRole('checkbox').first().check()
  await lee.getByText('Tea').click()
  await until(() => lee.evaluate(`editor.isActive('table')`))
  await lee.evaluate('editor.commands.addRowAfter() && editor.commands.addColumnAfter()')
  await kim.evaluate(
    `editor.chain().setTextSelection({ from: 9, to: 18 }).setMark('comment', { thread: 'a' }).run()`,
  )
  await lee.evaluate(
    `editor.chain().setTextSelection({ from: 15, to: 24 }).setMark('comment', { thread: 'b' }).run()`,
  )
  await agree(/data-thread="a".*data-thread="b".*colspan="3"/)
  assert.deepEqual(await lee.locator('mark mark').allTextContents(), ['abo'])
  assert.deepEqual(
    [await kim.locator('td').count(), await kim.evaluate('box.isConnected && box.checked')],
    [6, true],
  )
  await picture(kim, 'pasted')

  await lee.evaluate(() => {
    const [key] = Object.entries(doc.state.body.marks).find(([, { type }]) => type === 'link')
    return doc.set(['body', 'marks', key, 'attrs', 'href'], 'javascript:alert(1)')
  })
  await agree(/<a [^>]*href=""/)
  assert.doesNotMatch(await kim.evaluate('JSON.stringify(editor.getJSON())'), /javascript/)
})

test("the keys go past another's cursor", async (t) => {
  const { kim, lee, agreeOn } = await editors(t, '<p>abcdef</p><p>g</p>')
  const press = async (key, ...positions) => {
    for (const position of positions) {
      await kim.keyboard.press(key)
      await kim.waitForFunction(`editor.state.selection.head === ${position}`, null, { timeout: 10_000 })
    }
  }
  const meet = async (theirs, ours) => {
    await place(lee, theirs)
    await kim.waitForFunction(
      `editor.view.posAtDOM(document.querySelector('.laasie-caret') ?? editor.view.dom, 0) === ${theirs}`,
    )
    await place(kim, ours)
  }
  await meet(7, 6)
  await press('ArrowRight', 7, 9, 10)
  await press('ArrowLeft', 9, 7, 6)
  await meet(4, 6)
  await press('ArrowLeft', 5, 4, 3)
  await press('ArrowRight', 4, 5)
  await press('Shift+ArrowLeft', 4, 3)
  await meet(4, 5)
  await press('Backspace', 4, 3, 2)
  await agreeOn('<p>aef</p><p>g</p>')
  await meet(3, 2)
  await press('Delete', 2, 2)
  await agreeOn('<p>a</p><p>g</p>')
})

test('a composition goes on while another person types, in its paragraph too, and is undone as one', async (t) => {
  const { kim, lee, htmlOf, agreeOn } = await editors(t, '<p>[]</p><p>.</p>')
  await place(kim, 2)
  await place(lee, 6)
  const { compose, commit } = await inputMethod(kim)
  await compose('に')
  await agreeOn('<p>[に]</p><p>.</p>')
  await lee.keyboard.type('far')
  await agreeOn('<p>[に]</p><p>.far</p>')
  await place(lee, 1)
  await lee.keyboard.type('near')
  await until(() => kim.evaluate(`doc.state.body.text.includes('near')`))
  // Longer than it takes to end a group of the undo manager's.
  await kim.waitForTimeout(600)
  await compose('にほん')
  await until(async () => (await htmlOf(lee)) === '<p>near[にほん]</p><p>.far</p>')
  await picture(kim, 'composing')
  await commit('日本')
  await agreeOn('<p>near[日本]</p><p>.far</p>')
  await kim.keyboard.press('ControlOrMeta+z')
  await agreeOn('<p>near[]</p><p>.far</p>')
})

test('edits that are made offline survive a reload, and merge with a split and a wrap', async (t) => {
  const { wire, kim, lee, htmlOf, agreeOn } = await editors(t, '<p>one two three</p><p>end</p>')
  wire.unplug()
  await place(kim, 8)
  await kim.keyboard.type(' and')
  await kim.evaluate('editor.chain().setTextSelection({ from: 1, to: 4 }).toggleBold().run()')
  await place(lee, 4)
  await lee.keyboard.press('Enter')
  await lee.evaluate('editor.commands.toggleBlockquote()')
  const offline = await htmlOf(kim)
  await until(() =>
    kim.evaluate(`(async () => {
      const [{ name }] = await indexedDB.databases()
      const ask = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)))
      const database = await ask(indexedDB.open(name))
      const [store] = database.objectStoreNames
      return (await ask(database.transaction(store).objectStore(store).getAll())).join().includes('bold')
    })()`),
  )
  await kim.reload()
  await kim.waitForFunction('window.editor')
  assert.equal(await htmlOf(kim), offline)
  wire.plug()
  await agreeOn('<p><strong>one</strong></p><blockquote><p> two and three</p></blockquote><p>end</p>')
})
