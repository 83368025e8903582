import { print as printExpr } from './barql/print.js'
import { fromTree } from './barql/tree.js'

/** The BarQL of a JSON tree, such as an entry's. */
export function print(tree: unknown): string {
  return printExpr(fromTree(tree))
}
