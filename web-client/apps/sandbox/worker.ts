// Runs a notebook's paragraphs. It is a worker of the sandbox, so it has no origin and no network.

import { Session } from '../../../lens/src/session.js'
import { shown } from '../../../lens/src/shown.js'
import { runOver } from '../../../lens/src/stages.js'
import { abridged } from '../shared/format.js'
import type { Job, Report } from './messages.js'

/** Of each paragraph. */
const MOST_LINES = 1000
const MOST_ENTRIES = 100

function run({ paragraphs, entries }: Job, port: MessagePort): void {
  let paragraph = 0
  let lines = 0
  const report = (kind: Report['kind'], text: string): void =>
    port.postMessage({ paragraph, kind, text: abridged(text, 2000) } satisfies Report)
  function print(line: string): void {
    if (lines < MOST_LINES) report('print', line)
    if (lines++ === MOST_LINES) report('warning', 'The rest of what it prints is left out.')
  }
  console.log = (...values: unknown[]): void => print(values.map(shown).join(' '))
  const session = new Session({ print, warn: (message) => report('warning', message) })
  try {
    for (const source of paragraphs) {
      lines = 0
      entries = runOver(session.load(source), entries)
      for (const entry of entries.slice(0, MOST_ENTRIES)) report('entry', shown(entry))
      report('done', `${entries.length}`)
      paragraph++
    }
  } catch (error) {
    report('error', error instanceof Error ? error.message : String(error))
  }
}

addEventListener('message', ({ data, ports: [port] }: MessageEvent<Job>) => port && run(data, port), {
  once: true,
})
