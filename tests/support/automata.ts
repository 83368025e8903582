// Settings with automata, and what a server says of them.

import { writeFileSync } from 'node:fs'
import { WEBHOOK_SECRET } from './receiver.ts'
import { blocks } from './docs.ts'
import { scratch, until } from './server.ts'

/** Writes the files to a folder. Gives the environment of a server whose settings are the one named `laasie.toml`. */
export function configured(t, files, folder = scratch(t)) {
  for (const [name, text] of Object.entries(files)) writeFileSync(`${folder}/${name}`, text)
  return { LAASIE_CONFIG: `${folder}/laasie.toml` }
}

/** The manual's trigger, with a shorter wait, and its monitor. */
export const holds = (wait) => ({
  'holds.es': blocks('docs/triggers.md', 'es')[0].replace('10 minutes', wait),
  'laasie.toml': blocks('docs/triggers.md', 'toml')[0],
})
export const expenses = () => ({
  'expenses.daut': blocks('docs/monitors.md', 'daut')[0],
  'laasie.toml': blocks('docs/monitors.md', 'toml')[0],
})

export const webhookOf = (hook) =>
  `[[webhooks]]\nname = "hook"\nurl = "${hook.url}"\nsecret = "${WEBHOOK_SECRET}"\n`

/** An automaton that does nothing, for tests of the routes. */
export function idleAutomaton(t, name) {
  const program = `${scratch(t)}/idle.daut`
  writeFileSync(program, 'monitor Idle { init Start }')
  return { LAASIE_AUTOMATA: `[{name = "${name}", docs = "*", program = "${program}"}]` }
}

/** Waits until the document's first automaton is as wanted, and gives it. */
export async function standing(server, doc, isAsWanted) {
  let found
  await until(
    async () => (found = (await server.get(`${doc}/automata?limit=1000`)).automata?.[0]) && isAsWanted(found),
  )
  return found
}

export async function entriesBy(server, doc, name) {
  const { entries } = await server.get(`${doc}/history?limit=10000`)
  return entries.filter(({ author }) => author === `automaton:${name}`)
}
