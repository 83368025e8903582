// Ids that no other replica will make.

import { countCharacters, type Piece } from './barql/text/piece.js'

/** Six random bits for each character. `randomUUID` is missing from pages that are not served securely. */
export function randomId(length: number): string {
  const base64 = btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(length))))
  return base64.slice(0, length).replaceAll('+', '-').replaceAll('/', '_')
}

/** Gives out the ids of the characters that one open document types. */
export class Typist {
  private next = 0

  constructor(private readonly agent = randomId(10)) {}

  type(content: string): Piece {
    const run = { agent: this.agent, number: this.next, length: countCharacters(content), content }
    this.next += run.length
    return run
  }
}
