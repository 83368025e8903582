// SPARQL results as rows, and as CSV.

interface Term {
  readonly value: string
  readonly datatype?: string
}

export interface Results {
  readonly columns: readonly string[]
  readonly rows: readonly (readonly (Term | undefined)[])[]
}

interface ResultsJson {
  readonly head: { vars?: string[] }
  readonly results?: { bindings: Record<string, Term | undefined>[] }
  readonly boolean?: boolean
}

export function toResults(json: unknown): Results {
  const {
    head: { vars: columns = [] },
    results,
    boolean,
  } = json as ResultsJson
  if (!results) return { columns: ['answer'], rows: [[{ value: String(boolean) }]] }
  return { columns, rows: results.bindings.map((binding) => columns.map((column) => binding[column])) }
}

export function isNumeric(term: Term | undefined): boolean {
  return (
    /#(integer|decimal|double|float)$/.test(term?.datatype ?? '') &&
    /^-?\d+(\.\d+)?(e-?\d+)?$/i.test(term?.value ?? '')
  )
}

/** A spreadsheet runs a cell that starts like a formula, so text that does gets a `'` before it. */
export function toCsv({ columns, rows }: Results): string {
  const cell = (term: Term | undefined): string => {
    const text = term?.value ?? ''
    if (isNumeric(term)) return text
    return `"${/^[\s=+\-@＝＋－＠]/.test(text) ? "'" : ''}${text.replaceAll('"', '""')}"`
  }
  return [columns.map((value) => ({ value })), ...rows].map((row) => `${row.map(cell).join()}\r\n`).join('')
}
