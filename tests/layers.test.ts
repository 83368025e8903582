// Imports run one way, as the diagram in docs/architecture.md says.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { blocks } from './support/docs.ts'
import { circles, importsAmong } from './support/imports.ts'
import { root, scratch } from './support/server.ts'

const server = join(root, 'server/src')

/** From the top down. A row starts with its names, which two spaces part from what it says of them. */
const rows = blocks('docs/architecture.md', 'text')[0]
  .split('\n')
  .flatMap((line) => /^│ (\S.*?) {2}/.exec(line)?.[1] ?? [])
  .map((names) => names.split(', ').map((name) => name.replace(/\/$|\.rs$/, '')))
const depth = (name) => rows.findIndex((names) => names.includes(name))

test('each module of the server is in the diagram, and uses only those below it', () => {
  const modules = readdirSync(server).map((name) => name.replace(/\.rs$/, ''))
  assert.deepEqual(
    modules.filter((name) => depth(name) < 0),
    ['lib'],
  )
  const imports = importsAmong(server)
  assert.ok(imports.some(({ from, to }) => from === 'api' && to === 'runtime'))
  assert.deepEqual(
    imports.filter(({ from, to }) => depth(from) >= depth(to)),
    [],
  )
})

test('each crate uses only those below it, and the engine nothing that does I/O', () => {
  const dependencies = (crate) => {
    const args = [
      'tree',
      '--locked',
      '--package',
      crate,
      '--edges',
      'normal',
      '--prefix',
      'none',
      '--format',
      '{p}',
    ]
    return execFileSync('cargo', args, { cwd: root, encoding: 'utf8' }).match(/^\S+/gm).slice(1)
  }
  const crates = rows.flat().filter((name) => name.startsWith('laasie-'))
  assert.equal(crates[0], 'laasie-engine')
  for (const crate of crates) {
    assert.deepEqual(
      dependencies(crate).filter((name) => name.startsWith('laasie') && depth(name) <= depth(crate)),
      [],
    )
  }
  assert.deepEqual(
    dependencies('laasie-engine').filter((name) => /tokio|axum|hyper|sled|postgres/.test(name)),
    [],
  )
})

test('no modules of a crate, or of a layer, import each other in a circle', () => {
  // BarQL is left out. Its values, texts and evaluator are defined in terms of each other.
  for (const crate of ['server', 'server/engine', 'server/automata', 'compactor', 'sparql']) {
    assert.deepEqual(circles(importsAmong(join(root, crate, 'src'))), [], crate)
  }
  for (const layer of ['commands', 'api', 'runtime', 'settings', 'storage', 'system']) {
    assert.deepEqual(circles(importsAmong(server, [layer])), [], layer)
  }
})

test('a circle is found however its imports are spelt', (t) => {
  const source = scratch(t)
  const files = {
    'lib.rs': 'mod a; mod b; mod c; mod d; pub use c::Handed;',
    'a/mod.rs': 'mod inner;',
    'a/inner.rs': 'use super::super::{b::{self, Thing as Other}};',
    'b.rs': 'fn f() { crate::Handed::new("crate::d") } // crate::d',
    'c.rs': 'use crate::a;',
    'd.rs': 'use crate::a::*;',
  }
  for (const [file, code] of Object.entries(files)) {
    mkdirSync(dirname(join(source, file)), { recursive: true })
    writeFileSync(join(source, file), code)
  }
  assert.deepEqual(circles(importsAmong(source)).sort(), ['a → b → c → a', 'b → c → a → b', 'c → a → b → c'])
})
