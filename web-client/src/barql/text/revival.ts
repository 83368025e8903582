// Undo types deleted characters again, under the same numbers and an agent that follows from theirs.
// So any replica can follow a character from one life to the next, and none brings it back twice.

import { hashOf } from './edit.js'
import type { Text } from './mod.js'
import type { Id, Piece } from './piece.js'

const LONGEST_AGENT = 64

/** `kim` comes back as `kim^1`, and that as `kim^2`. */
export function nextAgent(agent: string): string {
  const [, first = agent, life = '0'] = /^(.*)\^([1-9]\d{0,8})$/s.exec(agent) ?? []
  const next = `${first}^${Number(life) + 1}`
  return next.length <= LONGEST_AGENT ? next : `${hashOf(agent)}^1`
}

/** The id that a character has now, which is its own unless it has been deleted and brought back. */
export function latestId(text: Text, [agent, number]: Id): Id {
  const [latest] = latestLives(text, { agent, number, length: 1, content: '' })
  return [latest?.agent ?? agent, number]
}

/** The characters of a run as they last came back, shown or deleted. Those that the text lacks are left out. */
export function latestLives(text: Text, { agent, number, length }: Piece): Piece[] {
  const lives: Piece[] = []
  for (const end = number + length; number < end;) {
    let life = text.stretch([agent, number], end - number)
    while (typeof life !== 'number' && !life.content) {
      const next = text.stretch([nextAgent(life.agent), number], life.length)
      life = typeof next === 'number' ? { ...life, length: next } : next
      if (typeof next === 'number') break
    }
    if (typeof life !== 'number') lives.push(life)
    number += typeof life === 'number' ? life : life.length
  }
  return lives
}
