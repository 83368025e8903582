// Asking SPARQL queries, and reading their results.

import { readFileSync } from 'node:fs'
import { root } from './server.ts'

export const COUNT = 'SELECT (COUNT(*) AS ?n) { ?entry a la:Entry }'

export const example = (name) => readFileSync(`${root}/sparql/queries/examples/${name}.rq`, 'utf8')

export function rows({ head, results, error }) {
  if (error) throw new Error(error.message)
  return results.bindings.map((row) => head.vars.map((name) => row[name]?.value))
}

/** A query of /v1/sparql. */
export async function across(server, parameters, query) {
  const options = { method: 'POST', body: query, headers: server.authorization }
  return (await fetch(`${server.url}/v1/sparql?${parameters}`, options)).json()
}
