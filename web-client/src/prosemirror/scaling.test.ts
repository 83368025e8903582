import assert from 'node:assert/strict'
import { test } from 'node:test'
import { workCounter } from '../testing/work.js'

test("a keystroke costs its paragraph, and a glance at each of that paragraph's siblings", async (t) => {
  // V8 counts blocks only in code that it compiles afterwards.
  const count = await workCounter(t)
  const { baseKeymap, splitBlock } = await import('prosemirror-commands')
  const { assertSame, builders, Room, schema } = await import('../testing/editors.js')
  const { doc, blockquote, paragraph } = builders(schema)
  const times = (count, make) => Array.from({ length: count }, make)
  const line = () => paragraph('Some ', schema.text('bold', [schema.mark('strong')]), ' words.'.repeat(30))

  /** Typing, Enter and Backspace in the last quote, made in one editor and shown in another. */
  async function cost(quotes, linesEach) {
    const { room, a, b } = Room.of(
      doc(...times(quotes - 1, () => blockquote(...times(linesEach, line))), blockquote(line())),
    )
    a.select(a.doc.content.size - 20)
    const work = await count(() => {
      for (const keystroke of [
        () => a.type('x'),
        () => a.run(splitBlock),
        () => a.run(baseKeymap.Backspace),
      ]) {
        keystroke()
        room.settle()
      }
    })
    assertSame(b.doc, a.doc)
    return work
  }
  await cost(10, 1)
  const [small, long, wide] = [await cost(10, 1), await cost(10, 300), await cost(1010, 1)]
  t.diagnostic(
    `${small} blocks of code, ${long} with 300 times the text, and ${wide} with 1,000 more siblings`,
  )
  assert.ok(small > 1000 && long < 3 * small)
  assert.ok((wide - small) / 3 / 1000 < 100)
})
