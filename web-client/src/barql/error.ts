/** Where an error is, as far as its kind has a place. */
export interface ErrorDetail {
  readonly line?: number
  readonly column?: number
  /** Where the update was writing, in BarQL's spelling. */
  readonly path?: string
  /** The name of the limit that was passed. */
  readonly limit?: string
}

/** Every error of the client and the server. docs/client.md lists the codes. */
export class LaasieError extends Error implements ErrorDetail {
  override readonly name = 'LaasieError'
  declare readonly line?: number
  declare readonly column?: number
  declare readonly path?: string
  declare readonly limit?: string

  constructor(
    readonly code: string,
    message: string,
    detail: ErrorDetail = {},
  ) {
    super(message)
    Object.assign(this, detail)
  }
}

export function syntaxError(source: string, offset: number, message: string): LaasieError {
  const lines = source.slice(0, offset).split('\n')
  const [line, column] = [lines.length, Array.from(lines.at(-1) ?? '').length + 1]
  return new LaasieError('syntax', `line ${line}, column ${column}: ${message}`, { line, column })
}

export function typeError(message: string): LaasieError {
  return new LaasieError('type', message)
}
