// Regular expressions whose named groups may have types, as in `(?<n:Number>\d+)`.

import { utc } from '@date-fns/utc'
import { parse } from 'date-fns/parse'
import { parseISO } from 'date-fns/parseISO'

/** It gives NaN for what is not of its type. */
type Conversion = (text: string) => string | number

/** An escape or a class, which is passed over, or else the start of a group with a type. */
const PARTS = /\\.|\[(?:\\.|[^\]\\])*\]|\(\?<([\p{ID_Continue}$]+):(\w+)(?:\[([^\]]*)\])?>/gsu

export class Pattern {
  private readonly expression: RegExp
  private readonly conversions = new Map<string, Conversion>()
  private readonly warned = new Set<string>()

  constructor(
    written: unknown,
    private readonly warn: (message: string) => void,
  ) {
    if (typeof written !== 'string' && !(written instanceof RegExp)) {
      throw new Error('expected a regular expression, such as "(?<n:Number>\\\\d+)"')
    }
    const [, flags = '', source = ''] =
      typeof written === 'string'
        ? (/^(?:\(\?([imsu]+)\))?(.*)$/s.exec(written) ?? [])
        : [written, written.flags.replace(/[gy]/g, ''), written.source]
    const plain = source.replace(PARTS, (part, name?: string, type?: string, format?: string) => {
      if (!name) return part
      this.conversions.set(name, conversion(type, format))
      return `(?<${name}>`
    })
    this.expression = new RegExp(plain, flags)
  }

  /** The fields that its groups give, if it matches anywhere in the value. */
  find(value: unknown): Record<string, string | number> | undefined {
    const found = typeof value === 'string' ? this.expression.exec(value) : null
    if (!found) return undefined
    const fields: Record<string, string | number> = {}
    for (const [name, text] of Object.entries<string | undefined>(found.groups ?? {})) {
      if (text === undefined) continue
      const converted = this.conversions.get(name)?.(text) ?? text
      if (!Number.isNaN(converted)) {
        fields[name] = converted
      } else if (!this.warned.has(name)) {
        this.warned.add(name)
        this.warn(
          `${JSON.stringify(text)} does not have the type of \`${name}\`, so that field is left out wherever this happens`,
        )
      }
    }
    return fields
  }
}

function conversion(type: string | undefined, format: string | undefined): Conversion {
  if (type === 'String') return (text) => text
  if (type === 'Number') return (text) => (text.trim() ? Number(text) : NaN)
  if (type !== 'Date') throw new Error(`there is no type \`${type}\`; there are Number, Date and String`)
  if (format === undefined) return (text) => parseISO(text.trim(), { in: utc }).getTime()
  if (/[%YD]/.test(format.replace(/'[^']*'/g, ''))) {
    throw new Error(`\`${format}\` is not a format such as \`yyyy-MM-dd HH:mm:ss\``)
  }
  // Java writes an offset such as +0100 as Z.
  const unicode = format.replace(/'[^']*'|Z+/g, (part) => (part.startsWith('Z') ? 'XX' : part))
  return (text) => parse(text.trim(), unicode, 0, { in: utc }).getTime()
}
