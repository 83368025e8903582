// Joins the code of the React guide into one file, for `tsc` to check and a browser test to run.

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'

const here = import.meta.dirname
const blocks = readFileSync(`${here}/../../docs/react.md`, 'utf8').matchAll(/^```tsx\n(.*?)^```/gms)
mkdirSync(`${here}/generated`, { recursive: true })
writeFileSync(`${here}/generated/guide.tsx`, [...blocks].map(([, code]) => code).join('\n'))
