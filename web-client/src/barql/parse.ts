// Tokens to a program, by precedence climbing. An error says what would mend it where that is plain.

import { Collection } from './collection.js'
import { type LaasieError, syntaxError } from './error.js'
import { fromPlain } from './json.js'
import { HOLE, KEYWORDS, type Token, tokens } from './lex.js'
import { limits, overLimit } from './limits.js'
import { type Step, toKey } from './path.js'
import * as make from './program.js'
import type { Combiner, Expr, Field } from './program.js'

/** Parses BarQL text, or the parts of a template with the values between them. */
export function parse(parts: string | readonly string[], values: readonly unknown[] = []): Expr {
  const [first = '', ...rest] = typeof parts === 'string' ? [parts] : parts
  const holes = new Map<number, unknown>()
  let source = first
  for (const [index, part] of rest.entries()) {
    holes.set(source.length, values[index])
    source += HOLE + part
  }
  return new Parser(source, tokens(source, holes)).program()
}

const CONSTANTS = new Map<string, Expr>([
  ['id', make.ID],
  ['null', make.NULL],
  ['true', make.constant(true)],
  ['false', make.constant(false)],
  ['∅', make.constant(Collection.empty)],
])

class Parser {
  private next = 0
  private depth = 0

  constructor(
    private readonly source: string,
    private readonly tokens: readonly Token[],
  ) {}

  program(): Expr {
    const expr = this.sequence()
    if (this.peek().kind !== 'end') throw this.expected('`;` or the end of the program')
    return expr
  }

  private sequence(): Expr {
    const statements = [this.statement()]
    while (this.eat(';') && this.peek().kind !== 'end' && this.fixed() !== ')')
      statements.push(this.statement())
    return make.sequence(statements)
  }

  private statement(): Expr {
    return this.nested(() => {
      if (this.eat('if')) {
        const condition = this.statement()
        this.expect('then')
        return {
          kind: 'if',
          condition,
          then: this.statement(),
          otherwise: this.eat('else') ? this.statement() : make.ID,
        }
      }
      if (this.eat('require')) return { kind: 'require', operand: this.statement() }
      if (this.eat('map')) return this.using('map')
      if (this.eat('filter')) return this.using('filter')
      return this.eat('delete') ? this.delete() : this.pointUpdateOrOperators()
    })
  }

  private using(kind: 'map' | 'filter'): Expr {
    const members = this.statement()
    this.expect('using')
    return { kind, members, body: this.statement() }
  }

  private delete(): Expr {
    const target = this.path()
    if (!target) throw this.expected('the path to delete')
    if (target.length === 0) throw this.error('`delete` needs a key; `id := {}` empties the document')
    return make.write(target, 'delete')
  }

  private pointUpdateOrOperators(): Expr {
    const start = this.next
    const [target, combiner] = [this.path(), this.combiner()]
    if (target && combiner) {
      this.next++
      return make.write(target, combiner, this.statement())
    }
    this.next = start
    const expr = this.operators(0)
    if (this.combiner())
      throw this.error(`the left of \`${this.fixed()}\` must be a path, such as \`a.b\` or \`id[\${key}]\``)
    return expr
  }

  private combiner(): Combiner | undefined {
    const symbol = this.fixed()
    return make.isCombiner(symbol) && symbol !== 'delete' ? symbol : undefined
  }

  private path(): Step[] | undefined {
    const token = this.peek()
    if (token.kind !== 'name') return this.eat('id') ? this.steps() : undefined
    this.next++
    return [token.text, ...this.steps()]
  }

  private steps(): Step[] {
    for (const steps: Step[] = []; ; this.next++) {
      const token = this.peek()
      if (token.kind === 'member') steps.push(token.text)
      else if (token.kind === 'every') steps.push(null)
      else if (this.eat('[')) steps.push(this.bracketedKey())
      else return steps
    }
  }

  /** Stops at the closing bracket. */
  private bracketedKey(): string {
    const token = this.peek()
    const isIndex = token.kind === 'number' && Number.isSafeInteger(Number(token.text))
    const key = isIndex ? String(Number(token.text)) : this.quotedKey()
    if (key === undefined) throw this.expected('a key in quotes or an index (a key cannot be computed)')
    this.next++
    if (this.fixed() !== ']') throw this.expected('`]`')
    return key
  }

  private quotedKey(): string | undefined {
    const token = this.peek()
    return token.kind === 'hole' ? toKey(token.value) : token.kind === 'string' ? token.text : undefined
  }

  /** An expression whose operators are all at level `loosest` or tighter. */
  private operators(loosest: number): Expr {
    const outerDepth = this.depth
    let left: Expr
    if (loosest <= make.NOT && this.eat('not'))
      left = { kind: 'not', operand: this.nested(() => this.operators(make.NOT)) }
    else if (this.eat('-')) left = make.negate(this.nested(() => this.operators(make.NEGATION)))
    else left = make.follow(this.primary(), this.steps())

    for (let previous = 0, operator = this.fixed(); make.isOperator(operator); operator = this.fixed()) {
      const level = make.OPERATORS[operator]
      if (level < loosest) break
      if (level === make.COMPARISON && previous === level)
        throw this.error('comparisons do not chain; write `a < b and b < c`')
      previous = level
      this.next++
      this.descend()
      left = { kind: 'binary', operator, left, right: this.operators(level + 1) }
    }
    this.depth = outerDepth
    return left
  }

  private primary(): Expr {
    const [token, word] = [this.peek(), this.fixed()]
    this.next++
    if (token.kind === 'number') return make.constant(Number(token.text))
    if (token.kind === 'string') return make.constant(token.text)
    if (token.kind === 'hole') return make.constant(fromPlain(token.value))
    if (token.kind === 'name')
      return this.fixed() === '(' ? this.call(token.text) : make.subscript(make.ID, token.text)
    if (word === '(') return this.parenthesized()
    if (word === '[') return make.array(this.list(']', () => this.statement()))
    if (word === '{') return make.collection(this.list('}', () => this.field()))
    const constant = CONSTANTS.get(word)
    if (constant) return constant
    this.next--
    const isLoose = ['if', 'map', 'filter', 'require', 'delete', 'not'].includes(word)
    throw isLoose ? this.error(`put this \`${word}\` in parentheses`) : this.expected('a value')
  }

  private parenthesized(): Expr {
    const inner = this.sequence()
    this.expect(')')
    return inner
  }

  private call(name: string): Expr {
    if (!make.isFunction(name)) {
      this.next--
      throw this.error(`there is no function \`${name}\`; there are ${make.FUNCTIONS.join(', ')}`)
    }
    this.next++
    return make.call(name, this.parenthesized())
  }

  private list<T>(close: string, item: () => T): T[] {
    const items: T[] = []
    while (!this.eat(close)) {
      items.push(item())
      if (!this.eat(',') && this.fixed() !== close) throw this.expected(`\`,\` or \`${close}\``)
    }
    return items
  }

  private field(): Field {
    const token = this.peek()
    const key =
      token.kind === 'name' ? token.text : KEYWORDS.has(this.fixed()) ? this.fixed() : this.quotedKey()
    if (key === undefined) throw this.expected('a key')
    this.next++
    if (!this.eat(':')) this.expect(':=')
    return [key, this.statement()]
  }

  private nested(parse: () => Expr): Expr {
    this.descend()
    const expr = parse()
    this.depth--
    return expr
  }

  private descend(): void {
    if (++this.depth > limits.program_depth) throw overLimit('program_depth')
  }

  private peek(): Token {
    return this.tokens[this.next] ?? { kind: 'end', offset: this.source.trimEnd().length }
  }

  /** The next token's text if it is a symbol or a keyword, and otherwise nothing. */
  private fixed(): string {
    const token = this.peek()
    return token.kind === 'fixed' ? token.text : ''
  }

  private eat(text: string): boolean {
    const found = this.fixed() === text
    if (found) this.next++
    return found
  }

  private expect(text: string): void {
    if (!this.eat(text)) throw this.expected(`\`${text}\``)
  }

  private expected(wanted: string): LaasieError {
    const [token, previous] = [this.peek(), this.tokens[this.next - 1]]
    const kinds = {
      member: '`.`',
      every: '`.`',
      number: 'a number',
      string: 'a string',
      hole: '`${}`',
      end: 'the end of the program',
    }
    const found = token.kind === 'fixed' || token.kind === 'name' ? `\`${token.text}\`` : kinds[token.kind]
    const mend = previous?.kind === 'fixed' && previous.text === '++' ? '; to add one, write `+= 1`' : ''
    return this.error(`expected ${wanted}, found ${found}${mend}`)
  }

  private error(message: string): LaasieError {
    return syntaxError(this.source, this.peek().offset, message)
  }
}
