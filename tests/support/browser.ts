// Chromium, driven by Playwright. A page that logs an error fails its test.

import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { defer } from './server.ts'

function executable() {
  const names = ['chromium', 'chromium-browser', 'google-chrome']
  const candidates = process.env.PATH.split(delimiter).flatMap((directory) =>
    names.map((name) => join(directory, name)),
  )
  return process.env.CHROMIUM ?? candidates.find(existsSync)
}

/** An error that matches `expected` is no failure. */
export async function launch(t, expected = /^$/) {
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
  ]
  const browser = await chromium.launch({ executablePath: executable(), args })
  const errors = []
  defer(t, async () => {
    await browser.close()
    assert.deepEqual(
      errors.filter((error) => !expected.test(error)),
      [],
    )
  })

  /** A browser profile, whose pages share their storage. */
  return async function profile(options = {}) {
    const context = await browser.newContext(options)
    context.on('weberror', (error) => errors.push(error.error().message))
    context.on('console', (message) => {
      // The browser itself logs each socket that cannot connect.
      if (message.type() === 'error' && !message.text().startsWith('WebSocket connection to'))
        errors.push(message.text())
    })
    return async function visit(url) {
      const page = await context.newPage()
      await page.goto(url)
      return page
    }
  }
}

/** To look at a page, set LAASIE_SCREENSHOTS to a folder. */
export const picture = (page, name) =>
  process.env.LAASIE_SCREENSHOTS && page.screenshot({ path: `${process.env.LAASIE_SCREENSHOTS}/${name}.png` })

/** An input method on a page. `compose` sets the text in progress, and `commit` ends that with its result. */
export async function inputMethod(page) {
  const session = await page.context().newCDPSession(page)
  return {
    compose: (text) =>
      session.send('Input.imeSetComposition', {
        text,
        selectionStart: text.length,
        selectionEnd: text.length,
      }),
    commit: (text) => session.send('Input.insertText', { text }),
  }
}
