// The `laasie-lens` command.

import { once } from 'node:events'
import { createReadStream, existsSync, statSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { parseArgs } from 'node:util'
import { LensError } from '../error.js'
import { Session } from '../session.js'
import { connect } from '../stages.js'
import { historyAt } from './document.js'
import { decoderFor, entriesIn, growing } from './lines.js'

const USAGE = `Usage: laasie-lens SCRIPT [FILE | URL] [--follow] [--entries]

Runs a CloudLens script on lines of text or of JSON, from a file or from standard input, or on the
history of a document such as http://127.0.0.1:7470/v1/docs/board, with an admin's token in LAASIE_TOKEN.

  -f, --follow   Go on with whatever is added to the file or the history
  -e, --entries  Also print each entry that comes out of the script, as JSON`

const print = (line: string): void => void process.stdout.write(`${line}\n`)
const warn = (message: string): void => console.error(`warning: ${message}`)

function source(input: string, follows: boolean): AsyncIterable<unknown[]> {
  if (/^https?:\/\//.test(input)) return historyAt(input, follows, warn)
  if (input === '-') return entriesIn(process.stdin, warn)
  if (input.includes('/v1/docs/') && !existsSync(input))
    throw new Error('an address begins with http:// or https://')
  return entriesIn(follows ? growing(input) : createReadStream(input), warn)
}

async function run(script: string, input: string, follows: boolean, printsEntries: boolean): Promise<void> {
  const folder = [script, input].find((path) => existsSync(path) && statSync(path).isDirectory())
  if (folder) throw new Error(`${folder} is a folder`)
  const bytes = await readFile(script)
  const text = decoderFor(bytes).decode(bytes)
  if (text.includes('\ufffd')) throw new Error(`${script} is not UTF-8; save it as UTF-8`)
  const stages = new Session({ print, warn }).load(text)
  const first = connect(stages, { entry: (entry) => printsEntries && print(JSON.stringify(entry)), end() {} })
  for await (const entries of source(input, follows)) {
    for (const entry of entries) first.entry(entry)
    if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain')
  }
  first.end()
}

function commandLine(): { script: string; input: string; follow: boolean; entries: boolean } {
  const flag = (short: string) => ({ type: 'boolean', short, default: false }) as const
  try {
    const options = { follow: flag('f'), entries: flag('e'), help: flag('h') }
    const { values, positionals } = parseArgs({ options, allowPositionals: true })
    const [script, input = '-', ...others] = positionals
    if (script && others.length === 0 && !values.help) return { script, input, ...values }
    if (values.help) return (console.log(USAGE), process.exit(0))
    if (script) console.error('error: it reads one input; join several with `cat`\n')
  } catch (error) {
    console.error(`error: ${(error as Error).message.split('. ')[0]}\n`)
  }
  console.error(USAGE)
  return process.exit(2)
}

const { script, input, follow, entries } = commandLine()
// A reader that has gone, as `head` does, is no error.
process.stdout.on('error', ({ code }: NodeJS.ErrnoException) => process.exit(code === 'EPIPE' ? 0 : 1))
await run(script, input, follow, entries).catch((error: Error) => {
  console.error(`error: ${error instanceof LensError ? `${script}: ` : ''}${error.message}`)
  process.exitCode = 1
})
