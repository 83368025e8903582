// Edits the text so that it has the lines and the characters of a changed region.

import { Collection } from '../../barql/collection.js'
import type { Id } from '../../barql/text/piece.js'
import { compose, type Kept } from '../kept.js'
import { kindOf } from '../markup.js'
import { type Block, contentMap, startOf } from '../read/blocks.js'
import { linesFrom } from '../read/outline.js'
import type { Reader } from '../read/reader.js'
import { idOf, LINE } from '../stored.js'
import { Content } from './content.js'
import { type Draft, keyOfPiece } from './draft.js'
import { pair, type Wanted } from './pairing.js'
import { operationsOf, type Token } from './placement.js'
import { writeRecords } from './records.js'
import { lineBeside, type Region, type Typing } from './region.js'

export function writeTyping(draft: Draft, { block, node, position }: Typing, kept: readonly Kept[]): void {
  const { line } = block
  const start = line ? startOf(draft.stored.text, line) : 0
  const shown = contentMap(block, start, position)
  const tokens: Token[] = []
  new Content(draft, compose(shown, kept), tokens).add(node, position)
  const first = line?.key === undefined ? start : start + 1
  draft.edit(operationsOf(draft, tokens, shown, first, start + (line?.width ?? 0)))
}

export function writeRegion(draft: Draft, reader: Reader, region: Region, kept: readonly Kept[]): void {
  const { text } = draft.stored
  const { wanted, survivors, shown } = pair(reader, region, kept)
  const tokens: Token[] = []
  const content = new Content(draft, survivors, tokens)

  const addLine = (line: Wanted): void => {
    const old = line.was?.line
    if (old) {
      const start = startOf(text, old)
      tokens.push({ kind: 'kept', start, end: start + 1, isMarker: true })
    }
    line.key = old?.key ?? addMarker()
    const count = tokens.length
    content.add(line.node, line.position)
    const first = tokens.slice(count).find((token) => token.kind === 'kept')
    line.origin = old ?? (first && linesFrom(reader.outline, first.start).next().value?.line)
    tokens.push(line.origin ? { kind: 'end' } : { kind: 'typed', piece: draft.hidden() })
  }
  const addMarker = (): string => {
    const piece = draft.typist.type(LINE)
    tokens.push({ kind: 'structure', piece })
    return keyOfPiece(piece)
  }
  const addContainer = (container: Wanted): void => {
    const old = container.was?.container?.key
    const key = (container.key = old ?? keyOfPiece(draft.hidden(2)))
    const addBracket = (id: Id): number =>
      tokens.push(
        old
          ? { kind: 'bracket', id }
          : { kind: 'structure', piece: { agent: id[0], number: id[1], length: 1, content: '' } },
      )
    addBracket(idOf(key))
    container.children.forEach(add)
    container.origin = container.children.find(({ origin }) => origin)?.origin
    if (container.children.length === 0)
      draft.set(
        'nodes',
        addMarker(),
        Collection.from([
          ['vacant', true],
          ['parent', key],
        ]),
      )
    addBracket(closingOf(key))
  }
  const add = (block: Wanted): void =>
    kindOf(block.node.type) === 'container' ? addContainer(block) : addLine(block)
  wanted.forEach(add)
  for (const id of bracketsAfter(region)) tokens.push({ kind: 'bracket', id })

  const before = lineBeside(region, 'before')
  const after = lineBeside(region, 'after')
  const start = before ? startOf(text, before) + before.width : 0
  writeRecords(draft, reader, region, wanted)
  draft.edit(operationsOf(draft, tokens, shown, start, after ? startOf(text, after) : text.width))
}

function closingOf(key: string): Id {
  const [agent, number] = idOf(key)
  return [agent, number + 1]
}

/** Those between a region and the next line. */
function bracketsAfter(region: Region | undefined): Id[] {
  const brackets: Id[] = []
  let next: Block | undefined
  for (; region && !(next = region.parent.children[region.end]); region = region.above)
    if (region.parent.container) brackets.push(closingOf(region.parent.container.key))
  for (; next; next = next.children[0]) if (next.container) brackets.push(idOf(next.container.key))
  return brackets
}
