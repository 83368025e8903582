// Writes the web files that the server's binary carries, so that building it needs no Node.
// With --check it writes nothing, and fails if they are stale.

import { readFile, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import process from 'node:process'
import { build } from 'esbuild'
import { parse } from 'yaml'

const here = import.meta.dirname
const assets = join(here, '../server/assets')
const titles = { demo: 'board', console: 'console' }
const notice = '@generated from web-client by `npm run build`. Do not edit.'
const read = (...path) => readFile(join(here, ...path), 'utf8')

const common = {
  absWorkingDir: here,
  banner: { js: `// ${notice} Licences: /assets/licenses.txt`, css: `/* ${notice} */` },
  legalComments: 'none',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  write: false,
}
const { outputFiles, metafile } = await build({
  ...common,
  entryPoints: Object.fromEntries(Object.keys(titles).map((app) => [app, `apps/${app}/main.tsx`])),
  alias: { laasie: './src' },
  loader: { '.rq': 'text' },
  outdir: assets,
  splitting: true,
  chunkNames: 'shared',
  metafile: true,
})
const files = new Map(outputFiles.map(({ path, text }) => [basename(path), text]))

// For a page with no bundler: each entry point that depends on nothing, in one module.
const contents = ['index', 'storage', 'undo', 'input', 'print']
  .map((entry) => `export * from './src/${entry}'`)
  .join('\n')
files.set(
  'laasie.js',
  (await build({ ...common, stdin: { contents, resolveDir: here } })).outputFiles[0].text,
)

// The notebook's sandbox may load nothing, so its page carries its code, and that carries its worker's.
const alone = { ...common, format: 'iife', banner: {}, metafile: true }
const worker = await build({ ...alone, entryPoints: ['apps/sandbox/worker.ts'] })
const define = { WORKER: JSON.stringify(worker.outputFiles[0].text) }
const frame = await build({ ...alone, entryPoints: ['apps/sandbox/frame.ts'], define })
const script = frame.outputFiles[0].text.replaceAll('<!--', '\\x3c!--')
files.set('sandbox.html', `<!doctype html>\n<!-- ${notice} -->\n<script>${script}</script>\n`)

const page = (await read('apps/shared/page.html')).replace('\n', `\n<!-- ${notice} -->\n`)
for (const [app, title] of Object.entries(titles)) {
  files.set(`${app}.html`, page.replaceAll('$app', app).replace('$title', title))
}

const description = parse(await read('../docs/openapi.yaml'), { merge: true, maxAliasCount: -1 })
files.set('openapi.json', JSON.stringify({ ...description, 'x-shared': undefined }))

const libraries = Object.keys({ ...metafile.inputs, ...worker.metafile.inputs }).flatMap(
  (path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? [],
)
const licences = [...new Set(libraries)].sort().map(async (library) => {
  const licence = await read(library, 'LICENSE').catch(() => read(library, 'LICENSE.md'))
  return `== ${library.split('node_modules/').at(-1)}\n\n${licence.replaceAll('\r', '')}`
})
files.set('licenses.txt', [notice, ...(await Promise.all(licences))].join('\n\n'))

for (const [name, text] of files) {
  if (!process.argv.includes('--check')) {
    await writeFile(join(assets, name), text)
  } else if (text !== (await readFile(join(assets, name), 'utf8').catch(() => ''))) {
    process.stderr.write(`server/assets/${name} is stale: run \`npm run build\` and commit it\n`)
    process.exitCode = 1
  }
}
