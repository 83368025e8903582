// What went wrong in a script, and where.

export class LensError extends Error {
  /** Both count from 1. An error at run time has only the line of its section. */
  constructor(
    cause: unknown,
    readonly line: number,
    readonly column?: number,
  ) {
    const place = column === undefined ? `in the section at line ${line}` : `line ${line}, column ${column}`
    super(`${place}: ${cause instanceof Error ? cause.message : String(cause)}`, { cause })
  }
}

/** An error that already has its place keeps it, since that is the more exact. */
export function at<T>(line: number, work: () => T): T {
  try {
    return work()
  } catch (error) {
    throw error instanceof LensError ? error : new LensError(error, line)
  }
}
