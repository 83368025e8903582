// The demo's trigger, and the console's screens for automata and lenses.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { checkAccessibility } from '../support/accessibility.ts'
import { configured, expenses } from '../support/automata.ts'
import { launch, picture } from '../support/browser.ts'
import { blocks } from '../support/docs.ts'
import { receiver } from '../support/receiver.ts'
import { Server } from '../support/server.ts'
import { ADMIN, bearer, SECRET, tokenOf } from '../support/tokens.ts'

const panel = (page, name) => page.getByRole('region', { name, exact: true })
const click = (within, name) => within.getByRole('button', { name, exact: true }).click()

async function write(page, number, text) {
  await page.getByRole('textbox', { name: `Paragraph ${number} text` }).click()
  await page.keyboard.press('ControlOrMeta+a')
  await page.keyboard.insertText(text)
}

// The claim takes thirty seconds to lapse, so the other test runs meanwhile.
test('automata and lenses in a browser', { concurrency: true }, async (t) => {
  const demo = t.test('a claim in the demo lapses, and the console shows its timer', async (t) => {
    const server = await Server.start(t)
    const visit = await (await launch(t))()
    const page = await visit(server.url)
    await click(page, 'Add sample cards')
    await page.getByRole('button', { name: 'Claim' }).first().click()
    const countdown = page.getByRole('link', { name: /lapses in [12]\d s/ })
    await countdown.waitFor()
    await checkAccessibility(page)
    await picture(page, 'demo-claim')

    const admin = await visit(await countdown.evaluate(({ href }) => href))
    await admin.getByText('1 pending timer').waitFor()
    await checkAccessibility(admin)
    await picture(admin, 'automata')
    await admin.getByRole('link', { name: 'board', exact: true }).click()
    await panel(admin, 'demo').getByRole('cell', { name: '"sample-0"' }).waitFor()
    await picture(admin, 'automata-timers')

    await page.locator('.owner').waitFor({ state: 'detached', timeout: 60_000 })
    await admin.getByText('waits for nothing').waitFor()
    assert.deepEqual((await server.get('board')).state.lapses, {})
  })

  const audit = t.test(
    'an admin goes from a violation to its revoke, and explores with a notebook',
    async (t) => {
      const files = expenses()
      const server = await Server.start(t, { ...configured(t, files), LAASIE_SECRET: SECRET })
      const as = (user, update) =>
        server.request('POST', 'team-1/updates', update, bearer(tokenOf(user, 'editor')))
      await as('kim', 'expenses["<b>"] := {amount := 40}')
      await as('lee', 'expenses["<b>"].paid := true')
      await as('lee', 'votes.pizza += 40')
      const page = await (await (await launch(t))())(`${server.url}/console#//automata`)
      await page.getByLabel('Token').fill(ADMIN)
      await page.keyboard.press('Enter')
      await page.getByText('1 violation').waitFor()
      await page.getByRole('link', { name: 'team-1' }).click()
      await page
        .getByRole('row')
        .filter({ hasText: 'lee' })
        .getByText('on pay("<b>"), start goes to')
        .waitFor()
      await page.getByRole('cell', { name: 'Submitted("<b>", "kim")' }).waitFor()
      await checkAccessibility(page)
      await picture(page, 'automata-violations')
      await page.getByRole('link', { name: 'Preview its revoke' }).click()
      await panel(page, 'Revoke').getByText('Revoking 1 entry would change').waitFor()
      assert.doesNotMatch(await panel(page, 'Revoke').locator('pre').textContent(), /nothing|votes/)
      await picture(page, 'automata-revoke')

      await page.getByRole('link', { name: 'Notebook' }).click()
      await click(page, 'Run all')
      await panel(page, 'Paragraph 2').getByLabel('Printed').getByText('1 votes.pizza').waitFor()
      await page.getByText('Ran over entries 1 to 3.').waitFor()
      await checkAccessibility(page)
      await picture(page, 'notebook')

      await write(page, 1, blocks('docs/lenses.md', 'lens')[0])
      await write(page, 2, 'after { print(totals.lee) }\nafter { while (true); }')
      await page.keyboard.press('ControlOrMeta+Enter')
      await panel(page, 'Paragraph 2').getByLabel('Printed').getByText('40').waitFor()
      const [worker] = page.workers()
      await Promise.all([worker.waitForEvent('close'), click(page, 'Stop')])
      await page.getByText('Stopped.').waitFor()

      await page.reload()
      await write(page, 2, 'when(entry) {\n  entry.a.b }')
      await click(page, 'Run all')
      await panel(page, 'Paragraph 1').getByText('{"lee":40}').waitFor()
      await panel(page, 'Paragraph 2').getByRole('alert').getByText('in the section at line 1').waitFor()
    },
  )
  await Promise.all([demo, audit])
})

test('a notebook has no origin, no storage and no network', async (t) => {
  const server = await Server.start(t)
  await server.post('d/updates', 'n := 1')
  // It fails the test if it is sent anything, since that has no signature.
  const outside = await receiver(t)
  const page = await (
    await (
      await launch(t, /Content Security Policy/)
    )()
  )(`${server.url}/console#/d/notebook`)
  const attempts = [
    ...[outside.url, `${server.url}/laasie.js`].flatMap((url) => [
      `{ const request = new XMLHttpRequest(); request.open("GET", "${url}", false); request.send() }`,
      `importScripts("${url}")`,
    ]),
    'indexedDB.open("laasie")',
    'sessionStorage.length',
    'document.cookie',
  ]
  const each = attempts.map((attempt) => `try { ${attempt}; print("allowed") } catch { print("refused") }`)
  await write(page, 1, `after { print(origin); ${each.join('\n')} }`)
  await click(page, 'Run all')
  await page.getByText('Ran over entries').waitFor()
  const printed = await panel(page, 'Paragraph 1').getByLabel('Printed').textContent()
  assert.deepEqual(printed.split('\n'), ['null', ...attempts.map(() => 'refused')])
})
