// What went wrong in a script, and where.

import { quoted } from './shown.js'

export class LensError extends Error {
  /** Lines and columns count from 1. */
  static inTheText(message: string, line: number, column: number): LensError {
    return new LensError(`line ${line}, column ${column}: ${message}`)
  }
}

/** An error that already has its place keeps it, since that is the more exact. */
export function at<T>(line: number, work: () => T, entry?: unknown): T {
  try {
    return work()
  } catch (cause) {
    if (cause instanceof LensError) throw cause
    const message = cause instanceof Error ? cause.message : String(cause)
    const subject = entry === undefined ? '' : `, on the entry ${quoted(entry)}`
    throw new LensError(`in the section at line ${line}: ${message}${subject}`, { cause })
  }
}
