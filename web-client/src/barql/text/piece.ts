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

export function slice(piece: Piece, start: number, end = piece.length): Piece {
  if (start === 0 && end === piece.length) return piece
  const content = piece.content.slice(offsetIn(piece, start), offsetIn(piece, end))
  return { agent: piece.agent, number: piece.number + start, length: end - start, content }
}

/** The pieces without the empty ones, and with neighbours joined where they can be. */
export function joined(pieces: readonly Piece[], longest = LONGEST_PIECE): Piece[] {
  const result: Piece[] = []
  for (const piece of pieces) {
    const last = result.at(-1)
    const length = (last?.length ?? 0) + piece.length
    if (piece.length === 0) continue
    const follows = last?.agent === piece.agent && last.number + last.length === piece.number
    if (follows && !last.content === !piece.content && (!piece.content || length <= longest)) {
      result[result.length - 1] = {
        agent: last.agent,
        number: last.number,
        length,
        content: last.content + piece.content,
      }
    } else {
      result.push(piece)
    }
  }
  return result
}
