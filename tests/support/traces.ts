// Recorded typing, from Joseph Gentle's editing-traces.

import { readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'

export function trace(name) {
  if (!process.env.LAASIE_TRACES) throw new Error('set LAASIE_TRACES')
  return JSON.parse(gunzipSync(readFileSync(`${process.env.LAASIE_TRACES}/${name}.json.gz`)))
}
