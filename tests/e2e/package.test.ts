import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { symlinkSync, writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { root, scratch } from '../support/server.ts'

test('the core depends on nothing, leaves undo and storage out, and is under 30 KB gzipped', async (t) => {
  const options = {
    absWorkingDir: root,
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
    metafile: true,
  }
  const { outputFiles, metafile } = await build({ ...options, entryPoints: ['web-client/dist/index.js'] })
  const bytes = gzipSync(outputFiles[0].contents).length
  t.diagnostic(`${bytes} bytes`)
  assert.deepEqual(
    Object.keys(metafile.inputs).filter((path) => !path.startsWith('web-client/dist/')),
    [],
  )
  assert.deepEqual(
    Object.keys(metafile.inputs).filter((path) => /\/(undo|storage)\//.test(path)),
    [],
  )
  assert.ok(bytes < 30_000, `${bytes} bytes`)
})

test('a typo deep in a path is named, with the keys that would do', (t) => {
  const folder = scratch(t)
  symlinkSync(`${root}/node_modules`, `${folder}/node_modules`)
  writeFileSync(
    `${folder}/typo.mts`,
    `import type { Doc, List } from 'laasie'
    declare const doc: Doc<{ name: string; columns: List<{ cards: List<{ title: string; due: number }> }> }>
    doc.set(['columns', 'a', 'value', 'cards', 'b', 'value', 'titel'], 'x')`,
  )
  const flags = [
    '--noEmit',
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--types',
    'node',
    'typo.mts',
  ]
  const { stdout } = spawnSync(`${root}/node_modules/.bin/tsc`, flags, { cwd: folder, encoding: 'utf8' })
  assert.equal(
    stdout.trim(),
    `typo.mts(3,62): error TS2820: Type '"titel"' is not assignable to type '"title" | "due"'. Did you mean '"title"'?`,
  )
})
