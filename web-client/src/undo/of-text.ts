// The undo manager that an editor has by default.

import type { Doc } from '../doc.js'
import { type UndoManager, undoManager } from './index.js'

const managers = new WeakMap<Doc, Map<string, UndoManager>>()

/** It lasts as long as the document, since an editor that shows several files drops its plugins at each switch. */
export function undoOf(doc: Doc, path: readonly string[]): UndoManager {
  const name = JSON.stringify(path)
  const byName = managers.get(doc) ?? new Map<string, UndoManager>()
  const manager = byName.get(name) ?? undoManager(doc, { path })
  managers.set(doc, byName.set(name, manager))
  return manager
}
