// Scripts in CloudLens: Guillaume Baudart, Louis Mandel, Olivier Tardieu and Mandana Vaziri, *A Reactive Language for
// Analyzing Cloud Logs* (2018), section 3.

import { compile, RUNTIME, SCOPE } from './compile.js'
import { Pattern } from './pattern.js'
import { shown } from './shown.js'
import * as runtime from './stages.js'
import { after, KEEP, lens, process, type Stage } from './stages.js'

type Entry = Record<string, unknown>

export interface Output {
  print(line: string): void
  warn(message: string): void
}

/** Scripts that share their variables and their lenses, as the paragraphs of a notebook do. */
export class Session {
  private readonly scope: object

  constructor(output: Output) {
    const patternOf = (written: unknown): Pattern => new Pattern(written, (message) => output.warn(message))
    this.scope = {
      __proto__: null,
      print: (...values: unknown[]) => output.print(values.map(shown).join(' ')),
      match: lens('match', (written, field) => match(patternOf(written), field)),
      group: lens('group', (written, field) => group(patternOf(written), field)),
      rewind: lens('rewind', rewind),
    }
  }

  /** Nothing in the script runs until an entry reaches it. */
  load(source: string): Stage[] {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- running the user's script is the purpose
    const script = new Function(RUNTIME, SCOPE, compile(source)) as (stages: object, scope: object) => Stage[]
    return script(runtime, this.scope)
  }
}

/** A name with dots that is not itself a field is a path. */
function fieldOf(entry: Entry, field: unknown): unknown {
  const name = String(field)
  return (
    entry[name] ?? name.split('.').reduce<unknown>((value, key) => (value as Entry | undefined)?.[key], entry)
  )
}

function match(pattern: Pattern, field: unknown = 'message'): Stage[] {
  return [
    process(undefined, (entry: Entry) => (Object.assign(entry, pattern.find(fieldOf(entry, field))), KEEP)),
  ]
}

/** An entry that matches goes into the `group` of the last one that did not. */
function group(pattern: Pattern, field: unknown = 'message'): Stage[] {
  let leader: { group: Entry[] } | undefined
  function take(entry: Entry): unknown {
    const fields = pattern.find(fieldOf(entry, field))
    if (fields) return void leader?.group.push(Object.assign(entry, fields))
    const finished = leader
    leader = Object.assign(entry, { group: [] })
    return finished
  }
  return [process(undefined, take), after(undefined, () => leader)]
}

function rewind(): Stage[] {
  const held: Entry[] = []
  return [process(undefined, (entry: Entry) => void held.push(entry)), after(undefined, () => held)]
}
