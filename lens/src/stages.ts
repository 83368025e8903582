// The stages that a script's sections become. An entry is pushed through all of them before the next one starts.

import { at } from './error.js'

export interface Sink {
  entry(entry: unknown): void
  end(): void
}

/** `within` lists the lenses that it is inside. */
export type Stage = (next: Sink, within: readonly Lens[]) => Sink

/** As a function, it takes an array after its arguments, and gives the entries that come out. */
export interface Lens {
  (...values: unknown[]): unknown[]
  readonly stages: (...values: unknown[]) => Stage[]
}

/** What an action gives if it reaches no `return`. */
export const KEEP = Symbol('keep')

export function connect(stages: readonly Stage[], last: Sink, within: readonly Lens[] = []): Sink {
  return stages.reduceRight((next, stage) => stage(next, within), last)
}

export function runOver(stages: readonly Stage[], entries: readonly unknown[]): unknown[] {
  const results: unknown[] = []
  const first = connect(stages, { entry: (entry) => results.push(entry), end() {} })
  for (const entry of [...entries]) first.entry(entry)
  first.end()
  return results
}

export function lens(name: string, stages: Lens['stages']): Lens {
  function onAnArray(...values: unknown[]): unknown[] {
    const entries = values.pop()
    if (!Array.isArray(entries))
      throw new Error(`inside an action, \`${name}\` takes an array of entries last`)
    return runOver(stages(...values), entries)
  }
  return Object.assign(onAnArray, { stages })
}

function passOn(returned: unknown, next: Sink): void {
  for (const entry of Array.isArray(returned) ? returned : [returned]) {
    if (entry !== undefined && entry !== null) next.entry(entry)
  }
}

/** A built-in lens has no `line`, and leaves the placing of an error to the section that calls it. */
function placed<T>(line: number | undefined, work: () => T, entry?: unknown): T {
  return line ? at(line, work, entry) : work()
}

function checked(returned: unknown): unknown {
  if (typeof returned !== 'boolean') return returned
  throw new Error(`${returned} is not an entry; to drop one, write \`if (…) return\``)
}

export function process(line: number | undefined, action: (entry: never) => unknown): Stage {
  return (next) => ({
    entry(entry): void {
      const returned = placed(line, () => checked(action(entry as never)), entry)
      if (returned === KEEP) next.entry(entry)
      else passOn(returned, next)
    },
    end: () => next.end(),
  })
}

export function after(line: number | undefined, action: () => unknown): Stage {
  return (next) => ({
    entry: (entry) => next.entry(entry),
    end(): void {
      passOn(placed(line, action), next)
      next.end()
    },
  })
}

/** A stage that is made when the first entry, or else the end, reaches it. */
function lazy(line: number, make: (next: Sink, within: readonly Lens[], isAtTheEnd: boolean) => Sink): Stage {
  return (next, within) => {
    let made: Sink | undefined
    return {
      entry: (entry) => at(line, () => (made ??= make(next, within, false)).entry(entry)),
      end: () => at(line, () => (made ?? make(next, within, true)).end()),
    }
  }
}

export function once(line: number, initialise: () => unknown): Stage {
  return lazy(line, (next) => (initialise(), next))
}

export function call(line: number, name: string, parts: () => unknown[]): Stage {
  return lazy(line, (next, within, isAtTheEnd) => {
    const [callee, ...values] = parts()
    if (typeof callee !== 'function' || !('stages' in callee)) {
      throw new Error(
        `\`${name}\` is not a lens; JavaScript belongs inside \`when\`, \`process\` or \`after\``,
      )
    }
    const called = callee as Lens
    // A lens that ends by calling itself stops where no entry has come through.
    if (isAtTheEnd && within.includes(called)) return next
    return connect(called.stages(...values), next, [...within, called])
  })
}

/** Lets later scripts use a variable of this one. */
export function share(scope: object, name: string, get: () => unknown, set: (value: unknown) => void): void {
  Object.defineProperty(scope, name, { get, set, configurable: true })
}
