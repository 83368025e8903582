import { type Expr, statementsOf } from '../barql/program.js'
import { fromTree, toTree } from '../barql/tree.js'
import type { Value } from '../barql/value.js'
import type { Deferred } from '../deferred.js'
import type { Reversal } from '../undo/reversal.js'
import { placementOf } from './placement.js'

/**
 * One of a replica's own updates. A long time offline leaves a great many, so what most of them lack is only
 * declared, and takes no room.
 */
export class Written {
  /** The state that it runs on, as far as is known, and the result unless it fails there or was refused. */
  before: Value = null
  after: Value | undefined
  /** Of its timestamp, once someone may be waiting for that. */
  private promise: Promise<number> | undefined
  private resolve: ((outcome: Promise<number>) => void) | undefined
  /** If it has extended forms or appends, the entry that it became, once that has come. */
  declare effect?: Expr | undefined
  /** Its outcome came with a catch-up, and it may have run on another state than `before`. */
  declare isGuessed?: boolean
  /** It was written before a reload. */
  declare isRestored?: boolean
  /** If it is an undo or a redo, what makes it. */
  declare reversal?: Reversal
  /** How many need its states, as an undo does. */
  declare private holders?: number

  constructor(
    public seq: number,
    public tree: string,
    /** When it was written, by this device's clock. */
    readonly time: number,
    private expr: Expr | undefined,
  ) {}

  get update(): Expr {
    return this.expr ?? fromTree(JSON.parse(this.tree))
  }

  /** Returns whether that is another update than it was. `change` is asked only if it may have reason to change it. */
  rewrite(change: (update: Expr) => Expr): boolean {
    const update = this.expr && change(this.expr)
    if (!update || update === this.expr) return false
    this.expr = update
    this.tree = toTree(update)
    return true
  }

  /** The promise of its timestamp, which nobody has to handle. A batch has `given` one out already. */
  outcome(given?: Deferred<number>): Promise<number> {
    this.resolve ??= given?.resolve
    return (this.promise ??= given?.promise ?? new Promise((resolve) => (this.resolve = resolve)))
  }

  /** A refusal goes by way of another promise, which spares keeping a `reject`. A timestamp does too, to stay in order. */
  settle(outcome: number | Error): void {
    const isRefused = typeof outcome !== 'number'
    if (isRefused) this.promise?.catch(() => undefined)
    this.resolve?.(isRefused ? Promise.reject(outcome) : Promise.resolve(outcome))
    this.resolve = undefined
  }

  hold(): void {
    this.holders = (this.holders ?? 0) + 1
  }

  letGo(): void {
    this.holders = (this.holders ?? 1) - 1
    this.dropStates()
  }

  /** Makes them null, unless they are held. They can be worked out again. */
  dropStates(): void {
    if (this.holders || this.reversal) return
    this.before = null
    this.after &&= null
  }

  /** Keeps only its JSON, unless it may have to be rewritten. */
  dropSyntax(): void {
    if (this.expr && !this.reversal && !statementsOf(this.expr).some(placementOf)) this.expr = undefined
  }
}
