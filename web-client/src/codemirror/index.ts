// Binds a CodeMirror 6 editor to a text. The text is the truth: the editor is brought to it whenever
// the two differ.

import { Annotation, ChangeSet, EditorState, type Extension, Prec, Transaction } from '@codemirror/state'
import { EditorView, keymap, type PluginValue, ViewPlugin, type ViewUpdate } from '@codemirror/view'
import type { Doc, Path, SharedText, Splice } from '../index.js'
import { type UndoManager, undoManager } from '../undo/index.js'
import { remoteCursors } from './cursors.js'

export interface CollaborateOptions {
  /** One that you share with the rest of the app. By default the editor has its own, for its text. */
  readonly undo?: UndoManager
}

/**
 * The extension that shares an editor's content as the text at `path`, with the others' cursors and
 * an undo of one's own changes. Use it in place of CodeMirror's `history`.
 */
export function collaborate<T, Self>(
  doc: Doc<T, Self>,
  path: Path<T>,
  options: CollaborateOptions = {},
): Extension {
  const [untyped, keys] = [doc as Doc, path as readonly string[]]
  const text = untyped.text(keys)
  const plugin = ViewPlugin.define(
    (view) =>
      new Binding(view, untyped, text, options.undo ?? undoManager(doc, { path: keys }), !options.undo),
  )
  const run =
    (action: 'undo' | 'redo') =>
    (view: EditorView): boolean => {
      if (!view.state.readOnly) view.plugin(plugin)?.reverse(action)
      return true
    }
  return [
    // Otherwise the editor would drop each \r, and its offsets would not be the text's.
    EditorState.lineSeparator.of('\n'),
    EditorView.clipboardInputFilter.of((pasted) => pasted.replace(/\r\n?/g, '\n')),
    plugin,
    remoteCursors(untyped, text, JSON.stringify(keys.map(String))),
    Prec.high([
      keymap.of([
        { key: 'Mod-z', run: run('undo') },
        { key: 'Mod-y', run: run('redo') },
        { key: 'Mod-Shift-z', run: run('redo') },
      ]),
      EditorView.domEventHandlers({
        beforeinput: ({ inputType }, view) =>
          (inputType === 'historyUndo' && run('undo')(view)) ||
          (inputType === 'historyRedo' && run('redo')(view)),
      }),
    ]),
  ]
}

const fromText = Annotation.define<true>()

class Binding implements PluginValue {
  private readonly unsubscribe: () => void
  /** While the editor's change is being written, how many changes the text has had. */
  private changesInWrite: number | undefined
  private isReversing = false
  /** The editor may differ from the text, and is about to be brought to it. */
  private isStale = false
  private isDestroyed = false

  constructor(
    private readonly view: EditorView,
    private readonly doc: Doc,
    private readonly text: SharedText,
    private readonly undo: UndoManager,
    private readonly ownsUndo: boolean,
  ) {
    this.unsubscribe = text.subscribe((splices) => this.show(splices))
    if (view.state.doc.toString() !== text.toString()) this.resync()
  }

  update({ transactions, state }: ViewUpdate): void {
    for (const transaction of transactions.filter((each) => !each.annotation(fromText))) {
      if (transaction.isUserEvent('select')) this.undo.endGroup()
      if (!transaction.docChanged || this.isStale) continue
      this.changesInWrite = 0
      const written = this.doc.batch(() => {
        // `start` is in the new content, and so counts the changes before it, as splices do.
        transaction.changes.iterChanges(
          (from, to, start, _, inserted) => void this.text.splice(start, to - from, inserted.toString()),
        )
      })
      // A listener has rewritten what was typed.
      if (this.changesInWrite > 1) this.resync()
      this.changesInWrite = undefined
      written.catch(() => this.resync())
    }
    if (state.doc.length !== this.text.length) this.resync()
  }

  reverse(action: 'undo' | 'redo'): void {
    this.isReversing = true
    this.undo[action]()
    this.isReversing = false
  }

  destroy(): void {
    this.isDestroyed = true
    this.unsubscribe()
    if (this.ownsUndo) this.undo.close()
  }

  private show(splices: readonly Splice[]): void {
    if (this.changesInWrite !== undefined) return void this.changesInWrite++
    if (this.isStale) return
    let shift = 0
    const changes = splices.map(({ position, deleteCount, text }) => {
      const from = position - shift
      shift += text.length - deleteCount
      return { from, to: from + deleteCount, insert: text }
    })
    const last = splices.at(-1)
    const cursor =
      this.isReversing && last
        ? { selection: { anchor: last.position + last.text.length }, scrollIntoView: true }
        : {}
    try {
      this.dispatch(ChangeSet.of(changes, this.view.state.doc.length, '\n'), cursor)
    } catch {
      // The editor was in the middle of an update, in which something else wrote to the text.
      this.resync()
    }
  }

  private resync(): void {
    if (this.isStale) return
    this.isStale = true
    queueMicrotask(() => {
      this.isStale = false
      const [shown, wanted] = [this.view.state.doc.toString(), this.text.toString()]
      if (this.isDestroyed || shown === wanted) return
      let from = 0
      while (from < shown.length && shown[from] === wanted[from]) from++
      this.dispatch(ChangeSet.of({ from, to: shown.length, insert: wanted.slice(from) }, shown.length, '\n'))
    })
  }

  private dispatch(changes: ChangeSet, rest = {}): void {
    const annotations = [fromText.of(true), Transaction.remote.of(true), Transaction.addToHistory.of(false)]
    this.view.dispatch({ changes, annotations, filter: false, ...rest })
  }
}
