// What is stored, and under which keys. docs/offline.md gives the format.

import { hashOf } from '../barql/text/edit.js'
import { fromTree } from '../barql/tree.js'
import { Written } from '../pending/written.js'
import type { Saved } from '../replica.js'
import type { Backend } from './backend.js'
import { applyNote } from './note.js'

/** A replica is in the second only while an update with extended forms is stored, which an earlier client would lose. */
export const FORMATS = { core: 1, extended: 2 }
/** It stands in for an update that storage has lost, so that those after it keep their numbers. */
const NOTHING = '["."]'

/** What can be known of a saved replica without reading its state. */
export interface Header {
  readonly format: number
  readonly id: string
  readonly doc: string
  readonly settled: number
  readonly written: number
  /** No later update has been sent. It is stored before any is. */
  readonly sent: number
  /** When its state was saved. */
  readonly time: number
  /** When its last update was written. */
  readonly wrote?: number | undefined
  /** For each closed document that has left updates here, oldest first: the last one's number and time. */
  readonly left?: readonly (readonly [seq: number, time: number])[] | undefined
}

export type Change = readonly [key: string, value: string | null]
export type State = Pick<Saved, 'epoch' | 't' | 'state'>

export const hasPending = ({ written, settled }: Header): boolean => written > settled
export const lastWrite = ({ wrote, time }: Header): number => wrote ?? time

/** What the ids of a document's replicas start with, so that their headers can be read without all the others. */
export function idPrefix(doc: string): string {
  return `${hashOf(doc).slice(-4)}.`.replace('#', '0')
}

export function userKey(url: string): string {
  return `${JSON.stringify([url])}/user`
}

/** The keys of one user's replicas of one server's documents. */
export class Layout {
  readonly scope: string
  /** What says that this user was the last. */
  readonly lastUser: readonly Change[]
  /** By document, the ids that a released client made, which have no prefix. */
  private unprefixed = new Map<string, string[]>()

  constructor(
    readonly storage: Backend,
    url: string,
    user: string | undefined,
  ) {
    this.scope = JSON.stringify([url, user ?? null])
    this.lastUser = user === undefined ? [] : [[userKey(url), user]]
  }

  headerKey = (id: string): string => `${this.scope}/header/${id}`
  stateKey = (id: string): string => `${this.dataKey(id)}state`
  updateKey = (id: string, seq: number): string => `${this.dataKey(id)}update/${seq}`
  noteKey = (id: string, seq: number): string => `${this.dataKey(id)}note/${seq}`
  private dataKey = (id: string): string => `${this.scope}/data/${id}/`

  /** All the headers, by document. */
  async survey(): Promise<Map<string, Header[]>> {
    const byDocument = new Map<string, Header[]>()
    const unprefixed = new Map<string, string[]>()
    for (const header of await this.headers('')) {
      const { doc, id } = header
      byDocument.set(doc, [...(byDocument.get(doc) ?? []), header])
      if (!id.startsWith(idPrefix(doc))) unprefixed.set(doc, [...(unprefixed.get(doc) ?? []), id])
    }
    this.unprefixed = unprefixed
    return byDocument
  }

  /** Call after a survey. */
  async headersOf(doc: string): Promise<Header[]> {
    const prefixes = [idPrefix(doc), ...(this.unprefixed.get(doc) ?? [])]
    const headers = await Promise.all(prefixes.map((prefix) => this.headers(prefix)))
    return headers.flat().filter((header) => header.doc === doc)
  }

  async header(id: string): Promise<Header | undefined> {
    return (await this.headers(id)).find((header) => header.id === id)
  }

  /** Those in a newer format are left for the newer client that wrote them. */
  private async headers(prefix: string): Promise<Header[]> {
    const headers = (await this.storage.read(this.headerKey(prefix))).map(([, json]) => parse<Header>(json))
    return headers.filter((header): header is Header => Object.values(FORMATS).includes(header?.format ?? 0))
  }

  /** The confirmed state alone, which is safe to read while its replica is at work. */
  async state(id: string): Promise<State | undefined> {
    const [entry] = await this.storage.read(this.stateKey(id))
    return parse(entry?.[1])
  }

  /** All that is left of a replica. With no state it starts from nothing, and the server sends it one. */
  async saved(header: Header): Promise<{ saved: Saved; hasState: boolean; lostUpdates: number }> {
    const { id, settled, written, sent, left = [] } = header
    const data = new Map(await this.storage.read(this.dataKey(id)))
    const pending: Written[] = []
    let lostUpdates = 0
    for (let seq = settled + 1, run = 0; seq <= written; seq++) {
      while ((left[run]?.[0] ?? Infinity) < seq) run++
      const time = left[run]?.[1] ?? lastWrite(header)
      const found = data.get(this.updateKey(id, seq))
      const tree = isTree(found) ? found : NOTHING
      const restored = new Written(seq, tree, time, fromTree(JSON.parse(tree)))
      restored.isRestored = true
      const note = data.get(this.noteKey(id, seq))
      if (tree !== found) lostUpdates++
      else if (note) applyNote(note, restored, (earlier) => pending[earlier - settled - 1])
      pending.push(restored)
    }
    const state = parse<State>(data.get(this.stateKey(id)))
    const saved = { ...(state ?? { epoch: undefined, t: 0, state: {} }), id, settled, sent, pending }
    return { saved, hasState: !!state, lostUpdates }
  }

  /** Removes a replica that has nothing pending. */
  async remove(id: string): Promise<void> {
    const keys = (await this.storage.read(this.dataKey(id))).map(([key]) => key)
    await this.storage.write([this.headerKey(id), ...keys].map((key): Change => [key, null]))
  }
}

function parse<T>(json = ''): T | undefined {
  try {
    return (JSON.parse(json) as T | null) ?? undefined
  } catch {
    return undefined
  }
}

function isTree(json: string | undefined): json is string {
  try {
    return !!fromTree(JSON.parse(json ?? ''))
  } catch {
    return false
  }
}
