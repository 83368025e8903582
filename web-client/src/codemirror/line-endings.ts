// Windows line endings. The editor keeps each \r as a character, or its offsets would not be the text's.
// So it has to be kept from coming between that and its \n.

import {
  type ChangeSpec,
  EditorSelection,
  EditorState,
  type Extension,
  type Text,
  type Transaction,
  type TransactionSpec,
} from '@codemirror/state'
import { Decoration, EditorView, MatchDecorator, ViewPlugin, type ViewUpdate } from '@codemirror/view'

const isInside = (content: Text, offset: number): boolean =>
  offset > 0 && content.sliceString(offset - 1, offset + 1) === '\r\n'

/** What completes a change that has taken half of an ending, or has come between the two halves. */
function repairs({ changes, startState, newDoc }: Transaction): ChangeSpec[] {
  const found: ChangeSpec[] = []
  changes.iterChanges((from, to, start, end) => {
    if (isInside(startState.doc, from) && !isInside(newDoc, start)) found.push({ from: start - 1, to: start })
    if (!isInside(startState.doc, to) || isInside(newDoc, end)) return
    const isForwardDelete = to - from === 1 && start === end
    found.push(isForwardDelete ? { from: end, to: end + 1 } : { from: end, insert: '\r' })
  })
  return found
}

/** A cursor inside an ending goes to the end of its line, unless it has just stepped forward from there. */
function outside(
  { newDoc, newSelection, startState }: Transaction,
  isStep: boolean,
): EditorSelection | undefined {
  const { ranges, mainIndex } = newSelection
  if (!ranges.some(({ from, to }) => isInside(newDoc, from) || isInside(newDoc, to))) return undefined
  const moved = ranges.map(({ anchor, head, goalColumn }, index) => {
    const goesOn = isStep && startState.selection.ranges[index]?.head === head - 1
    const out = (offset: number): number =>
      isInside(newDoc, offset) ? offset + (goesOn && offset === head ? 1 : -1) : offset
    return EditorSelection.range(out(anchor), out(head), goalColumn)
  })
  return EditorSelection.create(moved, mainIndex)
}

/** To the editor, the right arrow and the End key make the same move from just before a \r. */
let isArrowDown = false

/** A line that has only a \r would be drawn with no height, and the up and down arrows would skip it. */
const returns = new MatchDecorator({ regexp: /\r$/g, decoration: Decoration.replace({}) })
const hideReturns = ViewPlugin.define(
  (view) => ({
    decorations: returns.createDeco(view),
    update(update: ViewUpdate): void {
      this.decorations = returns.updateDeco(update, this.decorations)
    },
  }),
  { decorations: (plugin) => plugin.decorations },
)

export const lineEndings: Extension = [
  hideReturns,
  EditorState.lineSeparator.of('\n'),
  EditorView.clipboardInputFilter.of((pasted) => pasted.replace(/\r\n?/g, '\n')),
  EditorView.domEventObservers({
    keydown: ({ key, metaKey, ctrlKey }) => {
      isArrowDown = !metaKey && (key === 'ArrowRight' || key === 'ArrowLeft' || (ctrlKey && key === 'f'))
    },
    mousedown: () => void (isArrowDown = false),
  }),
  EditorState.transactionFilter.of((transaction): Transaction | TransactionSpec[] => {
    const changes = repairs(transaction)
    if (changes.length > 0) return [transaction, { changes, sequential: true }]
    const selection = outside(transaction, isArrowDown && !transaction.docChanged)
    return selection ? [transaction, { selection, sequential: true }] : transaction
  }),
]
