// Tables, for schemas that give their nodes the roles of prosemirror-tables. Each cell's record names its column.

import { Fragment, type Node } from 'prosemirror-model'
import { stringIn } from '../stored.js'
import { type Block, fillerOf } from './blocks.js'

export function roleOf({ type }: Node): unknown {
  return type.spec.tableRole
}

const spanOf = ({ attrs }: Node, name: 'colspan' | 'rowspan'): number =>
  typeof attrs[name] === 'number' ? attrs[name] : 1

/** The first cell of a column gives it its name. */
export function columnOf({ container }: Block): string | undefined {
  return container && (stringIn(container.record, 'column') ?? container.key)
}

/** For each row, the index in the grid at which each of its cells starts, and how many places are taken in it. */
export function gridOf(rows: readonly Node[]): { starts: number[]; width: number }[] {
  /** For each place, the first row that no cell from above reaches. */
  const freeFrom: number[] = []
  return rows.map((row, index) => {
    let width = freeFrom.reduce((sum, free) => sum + Number(free > index), 0)
    let place = 0
    const starts = row.content.content.map((cell) => {
      while ((freeFrom[place] ?? 0) > index) place++
      const start = place
      for (; place < start + spanOf(cell, 'colspan'); width++)
        freeFrom[place++] = index + spanOf(cell, 'rowspan')
      return start
    })
    return { starts, width }
  })
}

/** Gives each short row an empty cell in the columns that it lacks. */
export function padded(rows: readonly Block[]): readonly Block[] {
  const grid = gridOf(rows.map(({ node }) => node))
  const widest = grid.reduce((most, { width }) => Math.max(most, width), 0)
  if (grid.every(({ width }) => width === widest)) return rows

  const starts = new Map<string | undefined, number>()
  rows.forEach(({ children }, index) => {
    const row = grid[index]
    if (row?.width === widest) children.forEach((cell, at) => starts.set(columnOf(cell), row.starts[at] ?? 0))
  })
  starts.delete(undefined)
  return rows.map((row, index) => {
    const { width = widest, starts: own = [] } = grid[index] ?? {}
    const type = row.children.at(-1)?.node.type ?? row.node.type.contentMatch.defaultType
    const cell = width < widest && type?.createAndFill()
    if (!cell) return row
    const children: Block[] = []
    let added = 0
    const padUpTo = (count: number): void => {
      for (; added < Math.min(count, widest - width); added++) children.push(fillerOf(cell))
    }
    row.children.forEach((child, at) => {
      padUpTo((starts.get(columnOf(child)) ?? 0) - (own[at] ?? 0))
      children.push(child)
    })
    padUpTo(Infinity)
    const content = Fragment.fromArray(children.map(({ node }) => node))
    return row.node.type.validContent(content) ? { ...row, node: row.node.copy(content), children } : row
  })
}
