// axe-core on a page, in both colour schemes, and at the width of a phone.

import assert from 'node:assert/strict'
import axe from 'axe-core'

export async function checkAccessibility(page) {
  await page.evaluate(axe.source)
  const desktop = page.viewportSize()
  for (const [colorScheme, viewport] of [
    ['dark', { width: 375, height: 740 }],
    ['light', desktop],
  ]) {
    await page.emulateMedia({ colorScheme })
    await page.setViewportSize(viewport)
    const { violations } = await page.evaluate('axe.run({ resultTypes: ["violations"] })')
    const serious = violations.filter(({ impact }) => ['serious', 'critical'].includes(impact))
    assert.deepEqual(
      serious.map(({ id, nodes }) => `${colorScheme} ${id}: ${nodes[0].html}`),
      [],
    )
    assert.ok(
      await page.evaluate('document.documentElement.scrollWidth <= innerWidth'),
      'the page scrolls sideways',
    )
  }
}
