import assert from 'node:assert/strict'
import { test } from 'node:test'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { root } from '../support/server.ts'

test('the core depends on nothing, leaves undo and storage out, and is under 25 KB gzipped', async (t) => {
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
  assert.ok(bytes < 25_000, `${bytes} bytes`)
})
