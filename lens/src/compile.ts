// From a script to JavaScript that lists its stages. A lens becomes a function that does the same, so each use of it
// has variables of its own.

import type { AnyNode, Node } from 'acorn'
import { fieldsNeeded, namesOf, parameterOf, rootOf } from './analysis.js'
import { LensError } from './error.js'
import { parse, type Section, withBackslashesKept } from './parse.js'

/** Names in the code that no script is likely to have. The first is the module `stages`. */
export const RUNTIME = '$lensRuntime'
export const SCOPE = '$lensScope'
const STAGES = '$lensStages'

/** The body of a function of `RUNTIME` and `SCOPE`. It sees the names in that scope, and adds its own to them. */
export function compile(written: string): string {
  const source = withBackslashesKept(written)
  const text = ({ start, end }: Node): string => source.slice(start, end)

  /** A name that is declared again is another variable from there on, so a new block begins. */
  function script(sections: readonly Section[], isOutermost: boolean): string {
    const blocks = [{ names: new Set<string>(), declarations: '', stages: '' }]
    for (const section of sections) {
      const names = declaredBy(section)
      let block = blocks.at(-1)
      if (!block || names.some((name) => block?.names.has(name))) {
        blocks.push((block = { names: new Set(), declarations: '', stages: '' }))
      }
      for (const name of names) block.names.add(name)
      block.declarations += declaration(section)
      block.stages += stages(section)
        .map((stage) => `${STAGES}.push(${stage});\n`)
        .join('')
    }
    const code = blocks.map(({ names, declarations, stages }) => {
      const variables = [...names].map((name) => `let ${name};\n`).join('')
      return `{\n${variables}${declarations}${stages}${isOutermost ? [...names].map(exported).join('') : ''}`
    })
    return `const ${STAGES} = [];\n${code.join('')}${'}'.repeat(blocks.length)}\nreturn ${STAGES};`
  }

  /** Functions and lenses can be used above the place where they stand. */
  function declaration(section: Section): string {
    if (section.kind === 'function') return `${section.declaration.id.name} = ${text(section.declaration)};\n`
    if (section.kind !== 'lens') return ''
    const { name, parameters, body } = section
    return `${name} = ${RUNTIME}.lens("${name}", (${parameters.map(text).join(', ')}) => {\n${script(body, false)}});\n`
  }

  function stages(section: Section): string[] {
    const { line } = section
    switch (section.kind) {
      case 'var':
        return section.declaration.declarations.flatMap((it) =>
          it.init ? `${RUNTIME}.once(${line}, () => (${text(it)}))` : [],
        )
      case 'call': {
        const { callee, arguments: given } = section.call
        const parts = `() => [${[callee, ...given].map(text).join(', ')}]`
        return [`${RUNTIME}.call(${line}, ${JSON.stringify(text(callee))}, ${parts})`]
      }
      case 'after':
        return [`${RUNTIME}.after(${line}, () => ${text(section.body)})`]
      case 'process': {
        const { conditions, body } = section
        const entry = section.parameter ?? parameterOf(conditions ?? [])
        if (!entry)
          throw LensError.inTheText('this `when` must name its entry, as in `when(entry.field)`', line, 1)
        const needed = (field: string): string => `${entry}[${JSON.stringify(field)}] !== undefined`
        const tests = conditions?.map(test) ?? fieldsNeeded(body, entry).map(needed)
        const action = `if (${tests.join(' && ') || true}) ${text(body)} return ${RUNTIME}.KEEP`
        return [`${RUNTIME}.process(${line}, (${entry}) => { ${action} })`]
      }
      default:
        return []
    }
  }

  /** A path must be defined, and anything else must be true. */
  function test(condition: AnyNode): string {
    return rootOf(condition) ? `${path(condition)} !== undefined` : `(${text(condition)})`
  }

  function path(node: AnyNode): string {
    if (node.type === 'ChainExpression') return path(node.expression)
    if (node.type !== 'MemberExpression') return text(node)
    return `${path(node.object)}?.${node.computed ? `[${text(node.property)}]` : text(node.property)}`
  }

  return `with (${SCOPE}) {\n${script(parse(source), true)}\n}`
}

function declaredBy(section: Section): string[] {
  if (section.kind === 'var') return section.declaration.declarations.flatMap(({ id }) => namesOf(id))
  if (section.kind === 'function') return [section.declaration.id.name]
  return section.kind === 'lens' ? [section.name] : []
}

function exported(name: string): string {
  return `${RUNTIME}.share(${SCOPE}, "${name}", () => ${name}, (${name}$) => (${name} = ${name}$));\n`
}
