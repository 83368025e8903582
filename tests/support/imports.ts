// Which Rust modules name which others, read from the source.

import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

/** Comments, strings and characters, in which a path means nothing. */
const PROSE = /\/\/.*|\br(#*)"[^]*?"\1|"(?:\\[^]|[^"\\])*"|'(?:\\.|[^'\\])'/g

/** The paths in a `use` tree such as `a::{b, c::{d, e}}`. */
function flatten(tree) {
  const paths = []
  const prefixes = [[]]
  let path = []
  for (const token of [...tree.replace(/\s+as\s+\w+/g, '').match(/\w+|[{},*]/g), ',']) {
    if (token === '{') prefixes.push([...prefixes.at(-1), ...path])
    else if (token !== ',' && token !== '}') path.push(token)
    else if (path.length > 0) paths.push([...prefixes.at(-1), ...path])
    if (token === '}') prefixes.pop()
    if ('{},'.includes(token)) path = []
  }
  return paths
}

/** Each module of a crate but for its tests, as its path from the root and the absolute paths that it names. */
function modulesOf(source) {
  const files = readdirSync(source, { recursive: true })
  const own = files.filter(
    (file) => file.endsWith('.rs') && !/^bin\/|(tests|suite|throwaway)\.rs$/.test(file),
  )
  const modules = own.map((file) => ({
    file,
    path: file
      .replace(/(^lib|\/mod)?\.rs$/, '')
      .split('/')
      .filter(Boolean),
    code: readFileSync(join(source, file), 'utf8')
      .replace(PROSE, '')
      .replace(/#\[cfg\(test\)\]\s*mod \w+ \{[^]*/, ''),
  }))
  const exists = new Set(modules.map(({ path }) => path.join('::')))
  for (const module of modules) {
    const absolute = ([first, ...rest], from = module.path) => {
      if (first === 'crate') return rest
      if (first === 'super')
        return absolute(rest[0] === 'super' ? rest : ['self', ...rest], from.slice(0, -1))
      if (first === 'self') return [...from, ...rest.filter((step) => step !== 'self')]
      return exists.has([...from, first].join('::')) ? [...from, first, ...rest] : []
    }
    const used = [...module.code.matchAll(/\buse ([\w{][^;]*);/g)].flatMap(([, tree]) => flatten(tree))
    const inline = module.code.replace(/\buse [\w{][^;]*;/g, '').match(/\b(crate|super)(::\w+)+/g) ?? []
    module.names = [...used, ...inline.map((path) => path.split('::'))].map((path) => absolute(path))
  }
  return modules
}

/**
 * The imports between the modules that are directly in one, as `{ from, to, file }`. A name that the parent has
 * from one of them counts as that one's.
 */
export function importsAmong(source, parent = []) {
  const isWithin = (path) => path.length > parent.length && parent.every((step, n) => path[n] === step)
  const modules = modulesOf(source)
  const inner = modules.filter(({ path }) => isWithin(path))
  const homes = new Map(inner.map(({ path }) => [path[parent.length], path[parent.length]]))
  const handedOn = modules.find(({ path }) => path.join() === parent.join()).names.filter(isWithin)
  for (const path of handedOn) if (!homes.has(path.at(-1))) homes.set(path.at(-1), path[parent.length])

  return inner.flatMap(({ path, names, file }) => {
    const from = path[parent.length]
    const targets = names.filter(isWithin).map((name) => homes.get(name[parent.length]))
    return [...new Set(targets)].filter((to) => to && to !== from).map((to) => ({ from, to, file }))
  })
}

/** A shortest circle of imports from each module that is in one. */
export function circles(imports) {
  return [...new Set(imports.map(({ from }) => from))].flatMap((start) => {
    const ways = new Map([[start, [start]]])
    for (const [last, way] of ways) {
      for (const { to } of imports.filter(({ from }) => from === last)) {
        if (to === start) return [[...way, start].join(' → ')]
        if (!ways.has(to)) ways.set(to, [...way, to])
      }
    }
    return []
  })
}
