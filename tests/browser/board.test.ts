import assert from 'node:assert/strict'
import { test } from 'node:test'
import { launch } from '../support/browser.ts'
import { cable } from '../support/cable.ts'
import { Server, until } from '../support/server.ts'

const add = async (page, title) => (
  await page.getByLabel('New card').fill(title),
  page.keyboard.press('Enter')
)
const press = (page, title, button) =>
  page.locator('li', { hasText: title }).locator(`[name=${button}]`).click()
const status = (page, text) => page.getByRole('status').getByText(text).waitFor()
const board = (page) =>
  page
    .locator('ul')
    .evaluateAll((lists) =>
      lists.map((list) =>
        [...list.children].map((card) => `${card.children[0].textContent} ${card.children[1].textContent}`),
      ),
    )
const shows = (page, expected) =>
  until(async () => JSON.stringify(await board(page)) === JSON.stringify(expected))

test('two pages edit the board, one goes offline and comes back, and they agree', async (t) => {
  const server = await Server.start(t)
  const wire = await cable(server)
  const visit = await (await launch(t))()
  const [home, away] = [await visit(server.url), await visit(wire.url)]
  await add(home, '<b>Plan</b>')
  await add(home, 'Doomed')
  await press(away, 'Plan', 'vote')
  await shows(home, [['<b>Plan</b> ▲ 1', 'Doomed ▲ 0'], [], []])

  wire.unplug()
  await status(away, 'Offline')
  await press(away, 'Plan', 'vote')
  await press(away, 'Doomed', 'vote')
  await add(away, 'Offline card')
  await status(away, 'Offline, 3 to send')
  await press(home, 'Plan', 'vote')
  await press(home, 'Plan', 'right')
  await press(home, 'Doomed', 'remove')
  await until(async () => (await server.get('board')).t === 6)

  wire.plug()
  for (const page of [home, away]) await shows(page, [['Offline card ▲ 0'], ['<b>Plan</b> ▲ 3'], []])
  assert.equal(await away.getByRole('alert').textContent(), 'Someone removed that card first.')

  await home.getByRole('button', { name: 'Go offline' }).click()
  await status(home, 'Offline')
  await press(away, 'Offline card', 'remove')
  await home.getByRole('button', { name: 'Go online' }).click()
  await shows(home, [[], ['<b>Plan</b> ▲ 3'], []])
})
