// Text: a string in which every character has an id, so that an edit means the same whenever it is
// applied. A deleted character keeps its id and its place, and loses its content.
//
// The pieces are in a persistent B-tree that counts UTF-16 units, which leads from an offset to an
// id. For the way back, each node has a name that outlives its copies, and two maps give the leaf
// of each piece and the parent of each node.

import { around, lookup, put, type Sorted } from '../sorted.js'
import { countCharacters, type Id, joined, offsetIn, type Piece, slice } from './piece.js'

export interface Node {
  readonly name: number
  /** 0 for a leaf, which has pieces and no children. */
  readonly height: number
  readonly width: number
  readonly children: readonly Node[]
  readonly pieces: readonly Piece[]
}

/** Tests shrink this, so that short texts have deep trees. */
export const shape = { mostChildren: 32 }

/** A character's piece, and the way down to it: each node, with the index to take in it. */
interface Place {
  readonly piece: Piece
  readonly way: readonly (readonly [Node, number])[]
}

export class Text {
  static readonly empty: Text = new Text(node(0, 0, [], []), undefined, undefined, 1)

  private string: string | undefined

  private constructor(
    readonly root: Node,
    private leaves: Sorted<string, Sorted<number, number>>,
    private parents: Sorted<number, number>,
    private names: number,
  ) {}

  /** What readers see. It is built when first asked for. */
  toString(): string {
    return (this.string ??= this.pieces()
      .map(({ content }) => content)
      .join(''))
  }

  /** In UTF-16 units. */
  get width(): number {
    return this.root.width
  }

  pieces(from = this.root): Piece[] {
    return from.height === 0 ? [...from.pieces] : from.children.flatMap((child) => this.pieces(child))
  }

  /**
   * The part of a piece from `id` on, of at most `most` characters. If the id is not in the text,
   * how many of those ids are not.
   */
  stretch([agent, number]: Id, most: number): Piece | number {
    const piece = this.find([agent, number])?.piece
    if (piece)
      return slice(piece, number - piece.number, Math.min(piece.length, number - piece.number + most))
    const [, next] = around(lookup(this.leaves, agent), number)
    return Math.min(most, (next?.key ?? Infinity) - number)
  }

  /** The offset just after a character, or where it was if it is deleted. */
  offsetAfter(id: Id): number | undefined {
    const place = this.find(id)
    if (!place) return undefined
    let offset = offsetIn(place.piece, id[1] - place.piece.number + 1)
    for (const [{ children, pieces }, index] of place.way) {
      for (let before = 0; before < index; before++)
        offset += children[before]?.width ?? pieces[before]?.content.length ?? 0
    }
    return offset
  }

  /** The characters between two offsets. Half of a surrogate pair counts as the whole. */
  between(start: number, end: number, from = this.root, found: Piece[] = []): Piece[] {
    let offset = 0
    for (const child of from.children) {
      if (offset < end && offset + child.width > start)
        this.between(start - offset, end - offset, child, found)
      offset += child.width
    }
    for (const piece of from.pieces) {
      const { content } = piece
      if (content && offset < end && offset + content.length > start) {
        const first = start > offset ? countCharacters(content.slice(0, start - offset + 1)) - 1 : 0
        found.push(slice(piece, first, countCharacters(content.slice(0, end - offset))))
      }
      offset += content.length
    }
    return found
  }

  /** Puts new characters right after `anchor`, which is in the text, or else at the start. */
  link(anchor: Id | null, added: Piece): Text {
    const place = anchor && this.find(anchor)
    if (!place) return this.replace(this.wayToStart(), 0, [added])
    const cut = anchor[1] - place.piece.number + 1
    return this.replace(place.way, 1, [slice(place.piece, 0, cut), added, slice(place.piece, cut)])
  }

  /** Deletes characters that are all in one piece. */
  erase(id: Id, length: number): Text {
    const place = this.find(id)
    if (!place?.piece.content) return this
    const [piece, start] = [place.piece, id[1] - place.piece.number]
    const deleted = { agent: id[0], number: id[1], length, content: '' }
    return this.replace(place.way, 1, [slice(piece, 0, start), deleted, slice(piece, start + length)])
  }

  private find([agent, number]: Id): Place | undefined {
    const [start] = around(lookup(this.leaves, agent), number)
    if (!start) return undefined
    const names: number[] = []
    for (let name = start.value; name !== this.root.name; name = lookup(this.parents, name) ?? this.root.name)
      names.push(name)

    const way: [Node, number][] = []
    let at = this.root
    for (const name of names.reverse()) {
      const index = at.children.findIndex((child) => child.name === name)
      way.push([at, index])
      at = at.children[index] ?? at
    }
    const index = at.pieces.findIndex((piece) => piece.number === start.key && piece.agent === agent)
    const piece = at.pieces[index]
    return piece && number < piece.number + piece.length ? { piece, way: [...way, [at, index]] } : undefined
  }

  private wayToStart(): Place['way'] {
    const way: [Node, number][] = []
    for (let at: Node | undefined = this.root; at; at = at.children[0]) way.push([at, 0])
    return way
  }

  /** A text with `added` in place of `count` pieces at the end of `way`. */
  private replace(way: Place['way'], count: number, added: readonly Piece[]): Text {
    const draft = new Text(this.root, this.leaves, this.parents, this.names)
    let nodes: Node[] = []
    for (const [at, index] of way.toReversed()) {
      const children = at.height > 0 ? at.children.toSpliced(index, 1, ...nodes) : at.children
      for (const child of nodes.slice(1)) draft.adopt(child, at.name)
      nodes = draft.fitted(
        node(
          at.name,
          at.height,
          children,
          at.height > 0 ? at.pieces : draft.spliced(at, index, count, added),
        ),
      )
    }
    const [first = this.root, second] = nodes
    const root = second ? node(draft.names++, first.height + 1, nodes, []) : first
    if (second) nodes.forEach((child) => draft.adopt(child, root.name))
    return new Text(root, draft.leaves, draft.parents, draft.names)
  }

  // The rest change a draft, which nobody else has seen.

  private spliced({ name, pieces }: Node, index: number, count: number, added: readonly Piece[]): Piece[] {
    const [start, end] = [Math.max(0, index - 1), index + count + 1]
    const before = pieces.slice(start, end)
    const after = joined(before.toSpliced(index - start, count, ...added))
    const startsOneOf = (others: Piece[], { agent, number }: Piece): boolean =>
      others.some((other) => other.number === number && other.agent === agent)
    for (const piece of before) if (!startsOneOf(after, piece)) this.file(piece, null)
    for (const piece of after) if (!startsOneOf(before, piece)) this.file(piece, name)
    return pieces.toSpliced(start, before.length, ...after)
  }

  /** The node, or its two halves if it has grown too large. */
  private fitted(whole: Node): Node[] {
    const { name, height, children, pieces } = whole
    const count = children.length + pieces.length
    if (count <= shape.mostChildren) return [whole]
    const right = node(this.names++, height, children.slice(count >> 1), pieces.slice(count >> 1))
    for (const child of right.children) this.adopt(child, right.name)
    for (const piece of right.pieces) this.file(piece, right.name)
    return [node(name, height, children.slice(0, count >> 1), pieces.slice(0, count >> 1)), right]
  }

  private adopt(child: Node, parent: number): void {
    this.parents = put(this.parents, child.name, parent)
  }

  private file({ agent, number }: Piece, leaf: number | null): void {
    this.leaves = put(this.leaves, agent, put(lookup(this.leaves, agent), number, leaf) ?? null)
  }
}

function node(name: number, height: number, children: readonly Node[], pieces: readonly Piece[]): Node {
  let width = 0
  for (const child of children) width += child.width
  for (const piece of pieces) width += piece.content.length
  return { name, height, width, children, pieces }
}
