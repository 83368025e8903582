// Tokens to a program, by precedence climbing. An error says what would mend it where that is plain.

import { Collection } from './collection.js'
import { type LaasieError, syntaxError } from './error.js'
import { HOLE, KEYWORDS, type Token, tokens } from './lex.js'
import { limits, overLimit } from './limits.js'
import { toKey } from './path.js'
import * as make from './program.js'
import type { Combiner, Expr, Field, Selector } from './program.js'
import { toOperand, toSelector } from './server-value.js'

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
  /** Whether `$key` has a meaning here. */
  private isAtAMember = false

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
    return { kind, members, body: this.memberFunction() }
  }

  private memberFunction(): Expr {
    const outer = this.isAtAMember
    this.isAtAMember = true
    const body = this.statement()
    this.isAtAMember = outer
    return body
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
    // Going back over keys within keys would take time that doubles with each.
    const read = target?.some(make.isComputed) ? this.follow(make.ID, target) : undefined
    if (!read) this.next = start
    const expr = this.operators(0, read)
    if (this.combiner())
      throw this.error(`the left of \`${this.fixed()}\` must be a path, such as \`a.b\` or \`id[\${key}]\``)
    return expr
  }

  private combiner(): Combiner | undefined {
    const symbol = this.fixed()
    return make.isCombiner(symbol) && symbol !== 'delete' ? symbol : undefined
  }

  private path(): Selector[] | undefined {
    const token = this.peek()
    if (token.kind !== 'name') return this.eat('id') ? this.steps() : undefined
    this.next++
    return [token.text, ...this.steps()]
  }

  private steps(): Selector[] {
    for (const steps: Selector[] = []; ; this.next++) {
      const token = this.peek()
      if (token.kind === 'member') steps.push(token.text)
      else if (token.kind === 'every') steps.push(null)
      else if (token.kind === 'memberHole') steps.push(toSelector(token.value))
      else if (token.kind === 'placeholder')
        throw this.error(`a key that is computed goes in brackets: \`[$${token.text}]\``)
      else if (this.eat('[')) steps.push(this.bracketedKey())
      else return steps
    }
  }

  /** Stops at the closing bracket. */
  private bracketedKey(): Selector {
    const token = this.peek()
    const start = this.next
    const key = this.statement()
    if (this.fixed() !== ']') throw this.expected('`]`')
    return token.kind === 'hole' && this.next === start + 1 ? toSelector(token.value) : make.selector(key)
  }

  private follow(from: Expr, steps: readonly Selector[]): Expr {
    // The rest of a read after a `*` is run on each member, where a name would mean something else.
    const isIndependent = (key: Expr): boolean =>
      key.kind === 'get' ? isIndependent(key.from) : key.kind === 'variable' && key.name !== 'key'
    if (
      steps.includes(null) &&
      !steps.slice(steps.indexOf(null)).filter(make.isComputed).every(isIndependent)
    )
      throw this.error('after `.*`, a computed key must be read from a variable, as in `[$doc.k]`')
    return make.follow(from, steps)
  }

  private quotedKey(): string | undefined {
    const token = this.peek()
    return token.kind === 'hole' ? toKey(token.value) : token.kind === 'string' ? token.text : undefined
  }

  /** An expression whose operators are all at level `loosest` or tighter. */
  private operators(loosest: number, first?: Expr): Expr {
    const outerDepth = this.depth
    let left: Expr
    if (first) left = first
    else if (loosest <= make.NOT && this.eat('not'))
      left = { kind: 'not', operand: this.nested(() => this.operators(make.NOT)) }
    else if (this.eat('-')) left = make.negate(this.nested(() => this.operators(make.NEGATION)))
    else left = this.follow(this.primary(), this.steps())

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
    if (token.kind === 'hole') return toOperand(token.value)
    if (token.kind === 'variable') return this.variable(token.text)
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

  private variable(name: string): Expr {
    if (name === 'key' ? this.isAtAMember : ['user', 'now', 't', 'doc'].includes(name))
      return { kind: 'variable', name }
    this.next--
    throw this.error(
      name === 'key'
        ? 'there is a `$key` only for the member that `map`, `filter`, `first` or `last` is at'
        : `there is no \`$${name}\` here; there are $user, $now, $t, $doc and $key`,
    )
  }

  private call(name: string): Expr {
    this.next++
    if (make.isOneOf(make.FUNCTIONS, name)) return make.call(name, this.parenthesized())
    let call: Expr
    if (make.isOneOf(make.SEARCHES, name))
      call = { kind: 'search', name, items: [this.argument(), this.statement()] }
    else if (make.isOneOf(make.ENDS, name))
      call = { kind: 'rank', name, items: [this.argument(), this.argument(), this.memberFunction()] }
    else {
      this.next -= 2
      const known = [...make.FUNCTIONS, ...make.SEARCHES, ...make.ENDS]
      throw this.error(`there is no function \`${name}\`; there are ${known.join(', ')}`)
    }
    this.expect(')')
    return call
  }

  /** One that is not the last. */
  private argument(): Expr {
    const argument = this.statement()
    if (!this.eat(',')) throw this.expected('`,` and another argument')
    return argument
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
      memberHole: '`.`',
      placeholder: '`.`',
      number: 'a number',
      string: 'a string',
      hole: '`${}`',
      end: 'the end of the program',
    }
    const isSpelled = token.kind === 'fixed' || token.kind === 'name' || token.kind === 'variable'
    const found = isSpelled ? `\`${token.kind === 'variable' ? '$' : ''}${token.text}\`` : kinds[token.kind]
    const mend = previous?.kind === 'fixed' && previous.text === '++' ? '; to add one, write `+= 1`' : ''
    return this.error(`expected ${wanted}, found ${found}${mend}`)
  }

  private error(message: string): LaasieError {
    return syntaxError(this.source, this.peek().offset, message)
  }
}
