// Text: a string in which every character has an id, so that an edit means the same whenever it is
// applied. A deleted character keeps its id and its place, and loses its content.
//
// The pieces are in a persistent B-tree that counts UTF-16 units, which leads from an offset to an
// id. For the way back, each node has a name that outlives its copies, and two maps give the leaf
// of each piece and the parent of each node.

import { around, build, lookup, put, type Sorted } from '../sorted.js'
import { charactersIn, type Id, join, joined, offsetIn, type Piece, slice } from './piece.js'

export interface Node {
  readonly name: number
  /** 0 for a leaf, which has pieces and no children. */
  readonly height: number
  readonly width: number
  readonly children: readonly Node[]
  readonly pieces: readonly Piece[]
}

/** Tests shrink this, so that short texts have deep trees. */
export const shape = { mostChildren: 16 }

/** A node, an index in it, and the same for each node above. In a leaf the index is a piece's. */
interface Place {
  readonly node: Node
  readonly index: number
  readonly above: Place | undefined
}

const NONE: readonly never[] = []

export class Text {
  static readonly empty: Text = new Text(node(0, 0, [], []), undefined, undefined, 1)

  /** From the pieces in their order. Nothing, if two share an id. */
  static of(pieces: readonly Piece[]): Text | undefined {
    let names = 0
    const grouped = <T>(items: readonly T[], make: (group: T[]) => Node): Node[] => {
      const size = (shape.mostChildren * 3) >> 2
      return Array.from({ length: Math.ceil(items.length / size) }, (_, n) =>
        make(items.slice(n * size, n * size + size)),
      )
    }
    const filed = new Map<string, [number: number, leaf: number, end: number][]>()
    let level = grouped(pieces, (group) => {
      for (const { agent, number, length } of group) {
        if (!filed.has(agent)) filed.set(agent, [])
        filed.get(agent)?.push([number, names, number + length])
      }
      return node(names++, 0, NONE, group)
    })
    const parents: [number, number][] = []
    for (let height = 1; level.length > 1; height++) {
      level = grouped(level, (group) => {
        for (const child of group) parents.push([child.name, names])
        return node(names++, height, group, NONE)
      })
    }
    let leaves: Text['leaves']
    for (const [agent, own] of filed) {
      own.sort((a, b) => a[0] - b[0])
      if (own.some(([number], index) => number < (own[index - 1]?.[2] ?? 0))) return undefined
      leaves = put(leaves, agent, build(own) ?? null)
    }
    return level[0] ? new Text(level[0], leaves, build(parents), names) : Text.empty
  }

  private string: string | undefined
  /** Where the last search ended. Edits come in runs, so the next one mostly ends in the same leaf. */
  private near: Place | undefined

  private constructor(
    public root: Node,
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
  stretch(id: Id, most: number): Piece | number {
    const [piece, number] = [pieceAt(this.find(id)), id[1]]
    if (piece)
      return slice(piece, number - piece.number, Math.min(piece.length, number - piece.number + most))
    const next = around(lookup(this.leaves, id[0]), number)[1]
    return Math.min(most, (next?.key ?? Infinity) - number)
  }

  /** The number after an agent's last. */
  unused(agent: string): number {
    let number = around(lookup(this.leaves, agent), Infinity)[0]?.key ?? 0
    for (let found; typeof (found = this.stretch([agent, number], Infinity)) !== 'number';)
      number += found.length
    return number
  }

  /** The offset just after a character, or where it was if it is deleted. */
  offsetAfter(id: Id): number | undefined {
    const place = this.find(id)
    const piece = pieceAt(place)
    if (!piece) return undefined
    let offset = offsetIn(piece, id[1] - piece.number + 1)
    for (let at = place; at; at = at.above) {
      const { children, pieces } = at.node
      for (let before = 0; before < at.index; before++)
        offset += children[before]?.width ?? pieces[before]?.content.length ?? 0
    }
    return offset
  }

  /** The characters between two offsets. Half of a surrogate pair counts as the whole. */
  between(start: number, end: number, from = this.root, found: Piece[] = []): Piece[] {
    let offset = 0
    for (const child of from.children) {
      if (offset >= end) break
      if (offset + child.width > start) this.between(start - offset, end - offset, child, found)
      offset += child.width
    }
    for (const piece of from.pieces) {
      if (offset >= end) break
      const width = piece.content.length
      if (width > 0 && offset + width > start) {
        const first = start > offset ? charactersIn(piece, start - offset + 1) - 1 : 0
        found.push(slice(piece, first, charactersIn(piece, end - offset)))
      }
      offset += width
    }
    return found
  }

  /** Puts new characters right after `anchor`, which is in the text, or else at the start. */
  link(anchor: Id | null, added: Piece): Text {
    const place = anchor ? this.find(anchor) : undefined
    const piece = pieceAt(place)
    if (!anchor || !place || !piece) return this.replace(this.start(), 0, [added])
    const cut = anchor[1] - piece.number + 1
    // Most typing carries on from the end of a piece, which changes neither map.
    const longer = cut === piece.length && join(piece, added)
    if (longer) return this.draft().finish(place, place.node.pieces.with(place.index, longer))
    const pieces = cut < piece.length ? [slice(piece, 0, cut), added, slice(piece, cut)] : [piece, added]
    return this.replace(place, 1, pieces)
  }

  /** Deletes characters that are all in one piece. */
  erase(id: Id, length: number): Text {
    const place = this.find(id)
    const piece = pieceAt(place)
    if (!place || !piece?.content) return this
    const start = id[1] - piece.number
    const deleted = { agent: id[0], number: id[1], length, content: '' }
    return this.replace(place, 1, [slice(piece, 0, start), deleted, slice(piece, start + length)])
  }

  private find(id: Id): Place | undefined {
    const nearby = this.near && inLeaf(this.near, id)
    if (nearby) return nearby
    const leaf = around(lookup(this.leaves, id[0]), id[1])[0]?.value
    if (leaf === undefined || leaf === this.near?.node.name) return undefined
    const found = inLeaf(this.placeOf(leaf), id)
    this.near = found ?? this.near
    return found
  }

  /** The start of the node with a name. */
  private placeOf(name: number): Place {
    if (name === this.root.name) return { node: this.root, index: 0, above: undefined }
    const { node, above } = this.placeOf(lookup(this.parents, name) ?? this.root.name)
    const index = node.children.findIndex((child) => child.name === name)
    return { node: node.children[index] ?? node, index: 0, above: { node, index, above } }
  }

  private start(): Place {
    let place = this.placeOf(this.root.name)
    for (let first; (first = place.node.children[0]);) place = { node: first, index: 0, above: place }
    return place
  }

  /** A text with `added` in place of `count` pieces at a place. */
  private replace(place: Place, count: number, added: readonly Piece[]): Text {
    const draft = this.draft()
    return draft.finish(place, draft.spliced(place, count, added))
  }

  private draft(): Text {
    return new Text(this.root, this.leaves, this.parents, this.names)
  }

  // The rest change a draft, which nobody else has seen.

  /** Gives the leaf at a place these pieces. */
  private finish(leaf: Place, pieces: readonly Piece[]): Text {
    let place: Place | undefined = leaf
    let changed = node(leaf.node.name, 0, NONE, pieces)
    while (changed.children.length + changed.pieces.length > shape.mostChildren) {
      const halves = this.halves(changed)
      place = place?.above
      const name = place?.node.name ?? this.names++
      for (const half of halves) this.adopt(half, name)
      changed = node(
        name,
        changed.height + 1,
        place?.node.children.toSpliced(place.index, 1, ...halves) ?? halves,
        NONE,
      )
    }
    const retraced = place && withNode(place, changed)
    this.near = place === leaf ? retraced : undefined
    for (let at = retraced; at; at = at.above) changed = at.node
    this.root = changed
    return this
  }

  private spliced({ node, index }: Place, count: number, added: readonly Piece[]): Piece[] {
    const { name, pieces } = node
    const start = Math.max(0, index - 1)
    const before = pieces.slice(start, index + count + 1)
    const after = joined(before.toSpliced(index - start, count, ...added))
    const startsOneOf = (others: Piece[], { agent, number }: Piece): boolean =>
      others.some((other) => other.number === number && other.agent === agent)
    for (const piece of before) if (!startsOneOf(after, piece)) this.file(piece, null)
    for (const piece of after) if (!startsOneOf(before, piece)) this.file(piece, name)
    return pieces.toSpliced(start, before.length, ...after)
  }

  /** The first keeps the node's name. */
  private halves({ name, height, children, pieces }: Node): Node[] {
    const middle = (children.length + pieces.length) >> 1
    const right = node(this.names++, height, children.slice(middle), pieces.slice(middle))
    for (const child of right.children) this.adopt(child, right.name)
    for (const piece of right.pieces) this.file(piece, right.name)
    return [node(name, height, children.slice(0, middle), pieces.slice(0, middle)), right]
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

function pieceAt(place: Place | undefined): Piece | undefined {
  return place?.node.pieces[place.index]
}

function inLeaf(place: Place, id: Id): Place | undefined {
  const holds = ({ agent, number, length }: Piece): boolean =>
    number <= id[1] && id[1] < number + length && agent === id[0]
  const { node, above } = place
  const last = node.pieces[place.index]
  if (last && holds(last)) return place
  const index = node.pieces.findIndex(holds)
  return index < 0 ? undefined : { node, index, above }
}

/** The same place in a tree that has another node there. */
function withNode({ node: old, index, above }: Place, node: Node): Place {
  if (!above) return { node, index, above }
  const { name, height, width, children, pieces } = above.node
  const parent = {
    name,
    height,
    width: width - old.width + node.width,
    children: children.with(above.index, node),
    pieces,
  }
  return { node, index, above: withNode(above, parent) }
}
