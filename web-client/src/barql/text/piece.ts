/** A character: who typed it, and its number among theirs. */
export type Id = readonly [agent: string, number: number]

/** Characters with consecutive ids that stand together. Deleted ones have no content. */
export interface Piece {
  readonly agent: string
  readonly number: number
  /** In code points, as ids count. */
  readonly length: number
  readonly content: string
}

/** Cutting or extending a piece copies its content, so that is kept short. */
export const LONGEST_PIECE = 256

export function countCharacters(string: string): number {
  let count = string.length
  for (let index = 0; index < string.length; index++)
    if (string.charCodeAt(index) >> 10 === 0xdc00 >> 10) count--
  return count
}

/** The UTF-16 offset at which a piece's character starts. */
export function offsetIn({ length, content }: Piece, index: number): number {
  if (content.length <= length) return Math.min(index, content.length)
  let offset = 0
  for (; index > 0 && offset < content.length; index--)
    offset += (content.codePointAt(offset) ?? 0) > 0xffff ? 2 : 1
  return offset
}

/** How many of a piece's characters start within so many UTF-16 units. */
export function charactersIn({ length, content }: Piece, units: number): number {
  return content.length === length ? Math.min(units, length) : countCharacters(content.slice(0, units))
}

export function slice(piece: Piece, start: number, end = piece.length): Piece {
  if (start === 0 && end === piece.length) return piece
  const content = piece.content.slice(offsetIn(piece, start), offsetIn(piece, end))
  return { agent: piece.agent, number: piece.number + start, length: end - start, content }
}

/** The two as one piece, if they can be. */
export function join(first: Piece, second: Piece, longest = LONGEST_PIECE): Piece | undefined {
  const { agent, number, content } = first
  const length = first.length + second.length
  const follows = agent === second.agent && number + first.length === second.number
  const fits = follows && !content === !second.content && (!content || length <= longest)
  return fits ? { agent, number, length, content: content + second.content } : undefined
}

/** The pieces without the empty ones, and with neighbours joined where they can be. */
export function joined(pieces: readonly Piece[], longest = LONGEST_PIECE): Piece[] {
  const result: Piece[] = []
  let last: Piece | undefined
  for (const piece of pieces) {
    if (piece.length === 0) continue
    const both = last && join(last, piece, longest)
    if (both) result.pop()
    result.push((last = both ?? piece))
  }
  return result
}
