// Text to tokens. What a template puts in is a token of its own, and so never becomes syntax.

import { syntaxError } from './error.js'
import { faultOfNumeral } from './number.js'
import { toKey } from './path.js'

export type Token = { readonly offset: number } & (
  | {
      readonly kind: 'fixed' | 'name' | 'member' | 'variable' | 'placeholder' | 'string' | 'number'
      readonly text: string
    }
  | { readonly kind: 'hole' | 'memberHole'; readonly value: unknown }
  | { readonly kind: 'every' | 'end' }
)

/** Stands in the source for each `${}`. */
export const HOLE = '\ufffc'

export const KEYWORDS = new Set(
  'id if then else require delete map filter using or and not true false null'.split(' '),
)

const ALIASES: Record<string, string> = {
  '⇐': '<<', '⇐=': '<<=', '∘': ';', '×': '*', '×=': '*=', '≠': '!=', '≤': '<=', '≥': '>=',
} // prettier-ignore

/** Habits from other languages, each with its mend. */
const MISTAKES: Record<string, string> = {
  '===': 'write `==` to compare',
  '!==': 'write `!=` to compare',
  '&&': 'write `and` for `&&`',
  '||': 'write `or` for `||`',
  '//': 'a comment starts with `#`',
  '/=': 'there is no `/=`; write `a := a / b`',
  '%=': 'there is no `%=`; write `a := a % b`',
  '=': 'write `:=` to set a value, or `==` to compare',
  '!': 'write `not` for `!`',
  "'": 'strings take straight double quotes',
  '"': 'this string has no closing `"`',
  '.': 'expected a key or `*` right after `.`; any key can be written ["like this"]',
}

const BLANK = /(?:[\s\x85]+|#[^\n\r]*)*/y
const MEMBER = /\.\p{XID_Continue}+/uy
const WORD = /[_\p{XID_Start}]\p{XID_Continue}*/uy
const VARIABLE = /\.?\$[_\p{XID_Start}]\p{XID_Continue}*/uy
const NUMERAL = /\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y
const RUN_ON = /\p{XID_Continue}/uy
const STRING = /"[^"\\]*(?:\\[^][^"\\]*)*"/y
const SYMBOL = /[=!]==|&&|\|\||\/\/|~=|<<=?|\+\+=?|[⇐×:+\-*/%=!<>]=?|[∘≠≤≥∅;,()[\]{}'".]/y

/** The tokens of `source`, where `holes` gives the value at the offset of each `${}`. */
export function tokens(source: string, holes: ReadonlyMap<number, unknown>): Token[] {
  const tokens: Token[] = []
  const match = (pattern: RegExp, at: number): string => {
    pattern.lastIndex = at
    return pattern.exec(source)?.[0] ?? ''
  }

  /** The token at `offset`, and its length. */
  const read = (offset: number): [Token, number] => {
    const fail = (message: string): never => {
      throw syntaxError(source, offset, message)
    }
    let text: string
    if (holes.has(offset)) return [{ kind: 'hole', value: holes.get(offset), offset }, 1]
    if (source.startsWith('.*', offset)) return [{ kind: 'every', offset }, 2]
    if (source[offset] === '.' && holes.has(offset + 1))
      return [{ kind: 'memberHole', value: holes.get(offset + 1), offset }, 2]
    if ((text = match(MEMBER, offset))) return [{ kind: 'member', text: text.slice(1), offset }, text.length]
    if ((text = match(VARIABLE, offset))) {
      const [dot, name = ''] = text.split('$')
      return [{ kind: dot ? 'placeholder' : 'variable', text: name, offset }, text.length]
    }
    if ((text = match(WORD, offset)))
      return [{ kind: KEYWORDS.has(text) ? 'fixed' : 'name', text, offset }, text.length]
    if ((text = match(NUMERAL, offset))) {
      if (/^0\d/.test(text)) fail('a number cannot start with 0; drop the zero, or write a string')
      if (match(RUN_ON, offset + text.length))
        fail('a name cannot start with a digit; write the key in quotes')
      const fault = faultOfNumeral(text)
      return fault ? fail(fault) : [{ kind: 'number', text, offset }, text.length]
    }
    if ((text = match(STRING, offset))) {
      const end = offset + text.length
      if ([...holes.keys()].some((at) => offset < at && at < end))
        fail('`${}` is a whole value; drop the quotes around it')
      try {
        return [{ kind: 'string', text: toKey(JSON.parse(text)), offset }, text.length]
      } catch (error) {
        fail(`in this string: ${(error as Error).message}`)
      }
    }
    text =
      match(SYMBOL, offset) ||
      fail(`unexpected character \`${String.fromCodePoint(source.codePointAt(offset) ?? 0)}\``)
    const mend = MISTAKES[text]
    return mend ? fail(mend) : [{ kind: 'fixed', text: ALIASES[text] ?? text, offset }, text.length]
  }

  for (let offset = match(BLANK, 0).length; offset < source.length; offset += match(BLANK, offset).length) {
    const [token, length] = read(offset)
    tokens.push(token)
    offset += length
  }
  return tokens
}
