// The lines of a file or of standard input, as entries.

import { createReadStream } from 'node:fs'
import { stat } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { TextDecoder } from 'node:util'

const LOOK_EVERY_MS = 200

/** For UTF-8, or for UTF-16 as PowerShell writes it. */
export function decoderFor([first, second]: Uint8Array): TextDecoder {
  if (first === 0xfe || first === 0) return new TextDecoder('utf-16be')
  return new TextDecoder(first === 0xff || second === 0 ? 'utf-16le' : 'utf-8')
}

/** Gives them a chunk's worth at a time. A line is an entry if it is a JSON object, and otherwise a `message`. */
export async function* entriesIn(
  chunks: AsyncIterable<Uint8Array>,
  warn: (message: string) => void,
): AsyncGenerator<unknown[]> {
  let decoder: TextDecoder | undefined
  let unfinished = ''
  let wasAtAReturn = false
  let hasWarned = false
  for await (const chunk of chunks) {
    decoder ??= decoderFor(chunk)
    const text = decoder.decode(chunk, { stream: true })
    if (!hasWarned && text.includes('\ufffd')) {
      hasWarned = true
      warn('some of the input is not UTF-8, and is read as \ufffd')
    }
    const lines = text.slice(Number(wasAtAReturn && text.startsWith('\n'))).split(/\r\n?|\n/)
    wasAtAReturn = text.endsWith('\r')
    lines[0] = unfinished + (lines[0] ?? '')
    unfinished = lines.pop() ?? ''
    yield lines.map(entryOf)
  }
  unfinished += decoder?.decode() ?? ''
  if (unfinished) yield [entryOf(unfinished)]
}

function entryOf(line: string): unknown {
  try {
    return line.trimStart().startsWith('{') ? JSON.parse(line) : { message: line }
  } catch {
    return { message: line }
  }
}

/** A file's bytes, and then all that is added to it. If it is emptied or replaced, it is read from its start. */
export async function* growing(file: string): AsyncGenerator<Uint8Array> {
  let last = await stat(file)
  for (let start = 0; ; await sleep(LOOK_EVERY_MS)) {
    const now = await stat(file).catch(() => undefined)
    if (!now) continue
    if (now.ino !== last.ino || now.size < start) start = 0
    last = now
    for await (const chunk of createReadStream(file, { start }) as AsyncIterable<Buffer>) {
      start += chunk.length
      yield chunk
    }
  }
}
