import { readFileSync } from 'node:fs'
import { root } from './server.ts'

/** The code blocks of one language on a page. */
export function blocks(page, language) {
  const fenced = new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms')
  return [...readFileSync(`${root}/${page}`, 'utf8').matchAll(fenced)].map(([, code]) => code)
}
