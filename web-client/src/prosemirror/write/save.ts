// Stores the difference between what a reader shows and a document, as one update.

import type { Node } from 'prosemirror-model'
import { call, constant, type Expr, ID, sequence, write } from '../../barql/program.js'
import type { Typist } from '../../ids.js'
import type { Session } from '../../session.js'
import { unrecorded } from '../../undo/unrecorded.js'
import type { Kept } from '../kept.js'
import { readNode, writeNode } from '../markup.js'
import { adopt } from '../read/blocks.js'
import type { Reader } from '../read/reader.js'
import { recordIn, ROOT } from '../stored.js'
import { Draft } from './draft.js'
import { writeMarks } from './marks.js'
import { regionOf } from './region.js'
import { writeRegion, writeTyping } from './structure.js'

/**
 * People's edits together can leave records that neither made useless. An undo may yet need those, so they are
 * removed only once there are this many, and this share of the others.
 */
const SPARE_RECORDS = 32
const SPARE_SHARE = 1 / 8
/** One is enough, unless a new range has put overlapping marks out of order. */
const MOST_PASSES = 3

/** `kept` leads from the reader's document to `doc`. The reader is left at the result. */
export function save(
  session: Session,
  keys: readonly string[],
  reader: Reader,
  doc: Node,
  kept: readonly Kept[],
): Promise<number> {
  const { isPlain } = reader.stored
  let statements: Expr[]
  try {
    statements = draftOf(reader, doc, kept, session.typist).statements(keys)
  } catch (error) {
    return session.write(() => {
      throw error
    })
  }
  if (statements.length === 0) return Promise.resolve(session.replica.t)
  if (isPlain) unrecorded(() => void session.write(() => enrich(keys)))
  return session.write(() => sequence(statements))
}

export function draftOf(reader: Reader, doc: Node, kept: readonly Kept[], typist: Typist): Draft {
  const draft = new Draft(reader.stored, typist)
  const { top, usage } = reader
  if (!top.node.sameMarkup(doc)) {
    const record = recordIn(draft.stored.nodes, ROOT)
    draft.set('nodes', ROOT, writeNode(doc, record, readNode(reader.schema, record, doc.type)))
  }
  const region = regionOf(top, doc, usage)
  if ('block' in region) writeTyping(draft, region, kept)
  else writeRegion(draft, reader, region, kept)

  const released = (usage.released = new Set())
  reader.read(draft.stored)
  for (let pass = 0; pass < MOST_PASSES && !adopt(reader.top, doc); pass++) {
    writeMarks(draft, reader.top, doc)
    reader.read(draft.stored)
  }
  for (const key of leftovers(reader)) released.add(key)
  // With one range gone, another that only took its mark off may follow.
  while (released.size > 0) {
    for (const key of released) {
      if (usage.has(key)) continue
      draft.set('nodes', key, null)
      draft.set('marks', key, null)
    }
    released.clear()
    reader.read(draft.stored)
  }
  usage.released = undefined
  return draft
}

function leftovers({ stored: { nodes, marks }, usage }: Reader): string[] {
  if (nodes.size + marks.size - usage.size <= SPARE_RECORDS + usage.size * SPARE_SHARE) return []
  return [...nodes.members(), ...marks.members()].map(([key]) => key).filter((key) => key !== ROOT)
}

/** Makes a plain text the text of a rich one. Its characters keep their ids. */
function enrich(keys: readonly string[]): Expr {
  const value: Expr = { kind: 'read', keys }
  return {
    kind: 'if',
    condition: { kind: 'binary', operator: '==', left: call('type', value), right: constant('string') },
    then: write(keys, ':=', { kind: 'collection', fields: [['text', value]] }),
    otherwise: ID,
  }
}
