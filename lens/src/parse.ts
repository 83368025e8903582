// Reading a script. Acorn reads all that is JavaScript, and this adds the sections around it.

import {
  type BlockStatement,
  type CallExpression,
  type Expression,
  type FunctionDeclaration,
  getLineInfo,
  type Identifier,
  Parser,
  type Pattern,
  type Statement,
  type Token,
  tokTypes,
  type TokenType,
  type VariableDeclaration,
} from 'acorn'
import { LensError } from './error.js'

export type Section = { readonly line: number } & (
  | { kind: 'var'; declaration: VariableDeclaration }
  | { kind: 'function'; declaration: FunctionDeclaration }
  | { kind: 'lens'; name: string; parameters: Pattern[]; body: Section[] }
  | { kind: 'process'; parameter?: string; conditions?: Expression[]; body: BlockStatement }
  | { kind: 'after'; body: BlockStatement }
  | { kind: 'call'; call: CallExpression }
)

/** What Acorn offers its plugins, but leaves out of its types. */
interface Plugin {
  readonly type: TokenType
  readonly start: number
  readonly startLoc: { line: number }
  nextToken(): void
  eat(type: TokenType): boolean
  expect(type: TokenType): void
  eatContextual(word: string): boolean
  enterScope(flags: number): void
  exitScope(): void
  raise(offset: number, message: string): never
  parseIdent(): Identifier
  parseMaybeAssign(): Expression
  parseBindingList(close: TokenType, allowEmpty: boolean, allowTrailingComma: boolean): Pattern[]
  parseBlock(): BlockStatement
  parseStatement(): Statement
}

const FUNCTION_SCOPE = 2
/** Those that mean in a string what they would in a regular expression, or that a string needs. */
const ESCAPES = /^\\[\\'"fnrtuvx]/
const SECTIONS = 'expected `process`, `when`, `after`, `var`, `function`, `lens`, or the call of a lens'

class ScriptParser extends (Parser as unknown as new (options: object, source: string) => Plugin) {
  sections(end: TokenType): Section[] {
    const sections: Section[] = []
    while (this.type !== end) if (!this.eat(tokTypes.semi)) sections.push(this.section())
    return sections
  }

  private section(): Section {
    const {
      start,
      startLoc: { line },
    } = this
    if (this.eatContextual('lens')) {
      const { name } = this.parseIdent()
      this.expect(tokTypes.parenL)
      const parameters = this.parseBindingList(tokTypes.parenR, false, true)
      this.expect(tokTypes.braceL)
      const body = this.inAFunction(() => this.sections(tokTypes.braceR))
      this.expect(tokTypes.braceR)
      return { kind: 'lens', line, name, parameters, body }
    }
    if (this.eatContextual('after')) return { kind: 'after', line, body: this.body() }
    const parameter = this.eatContextual('process') ? this.parameter() : undefined
    const conditions = this.eatContextual('when') ? this.conditions() : undefined
    if (parameter ?? conditions) return { kind: 'process', line, parameter, conditions, body: this.body() }

    if (this.type === tokTypes._else)
      this.raise(start, 'a section has no `else`; put an `if` inside its braces')

    // It has a scope of its own, since a script may declare a name again.
    const statement = this.inAFunction(() => this.parseStatement())
    if (statement.type === 'VariableDeclaration') return { kind: 'var', line, declaration: statement }
    if (statement.type === 'FunctionDeclaration') return { kind: 'function', line, declaration: statement }
    if (statement.type === 'ExpressionStatement' && statement.expression.type === 'CallExpression') {
      return { kind: 'call', line, call: statement.expression }
    }
    return this.raise(start, SECTIONS)
  }

  private parameter(): string {
    if (!this.eat(tokTypes.parenL))
      this.raise(this.start, 'expected a name for the entry, as in `process(entry)`')
    const { name } = this.parseIdent()
    this.expect(tokTypes.parenR)
    return name
  }

  /** They need no commas. */
  private conditions(): Expression[] {
    this.expect(tokTypes.parenL)
    const conditions: Expression[] = []
    do {
      conditions.push(this.parseMaybeAssign())
      this.eat(tokTypes.comma)
    } while (!this.eat(tokTypes.parenR))
    return conditions
  }

  private body(): BlockStatement {
    return this.inAFunction(() => this.parseBlock())
  }

  private inAFunction<T>(parse: () => T): T {
    this.enterScope(FUNCTION_SCOPE)
    const parsed = parse()
    this.exitScope()
    return parsed
  }
}

/** JavaScript would read the `"\d+"` of `match("\d+")` as `"d+"`. This doubles each such backslash. */
export function withBackslashesKept(source: string): string {
  const tokens: Token[] = []
  parse(source, tokens)
  const textAt = (index: number): string => source.slice(tokens[index]?.start ?? 0, tokens[index]?.end ?? 0)
  let kept = ''
  let copied = 0
  for (const [index, { type, start, end }] of tokens.entries()) {
    if (type !== tokTypes.string || textAt(index - 1) !== '(') continue
    if (!['match', 'group'].includes(textAt(index - 2)) || textAt(index - 3) === '.') continue
    kept +=
      source.slice(copied, start) + textAt(index).replace(/\\./g, (it) => (ESCAPES.test(it) ? it : `\\${it}`))
    copied = end
  }
  return kept + source.slice(copied)
}

/** It adds to `tokens` all that it reads. */
export function parse(source: string, tokens?: Token[]): Section[] {
  const parser = new ScriptParser({ ecmaVersion: 'latest', locations: true, onToken: tokens }, source)
  try {
    parser.nextToken()
    return parser.sections(tokTypes.eof)
  } catch (error) {
    if (!(error instanceof SyntaxError && 'pos' in error)) throw error
    const isCutShort = error.pos === source.length
    const message = isCutShort
      ? 'the script ends here, with a bracket still open'
      : error.message.replace(/ \(\d+:\d+\)$/, '')
    const { line, column } = getLineInfo(source, error.pos as number)
    throw LensError.inTheText(message, line, column + 1)
  }
}
