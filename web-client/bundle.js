// Writes the web files that the server's binary carries, so that building it needs no Node.
// With --check it writes nothing, and fails if they are stale.

import { readFile, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import process from 'node:process'
import { build } from 'esbuild'

const here = import.meta.dirname
const assets = join(here, '../server/assets')
const notice = '@generated from web-client by `npm run build`. Do not edit.'

const { outputFiles } = await build({
  absWorkingDir: here,
  entryPoints: ['demo/board.ts', 'demo/board.css'],
  alias: { laasie: './src/index.ts' },
  outdir: assets,
  banner: { js: `// ${notice}`, css: `/* ${notice} */` },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  write: false,
})
const page = (await readFile(join(here, 'demo/index.html'), 'utf8')).replace('\n', `\n<!-- ${notice} -->\n`)

for (const { path, text } of [...outputFiles, { path: join(assets, 'index.html'), text: page }]) {
  if (!process.argv.includes('--check')) {
    await writeFile(path, text)
  } else if (text !== (await readFile(path, 'utf8').catch(() => ''))) {
    process.stderr.write(`server/assets/${basename(path)} is stale: run \`npm run build\` and commit it\n`)
    process.exitCode = 1
  }
}
