// What is stored, and under which keys. docs/offline.md gives the format.

import type { Saved } from '../replica.js'
import type { Backend } from './backend.js'

export const FORMAT = 1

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
}

export type Change = readonly [key: string, value: string | null]

/** The keys of one user's replicas of one server's documents. */
export class Layout {
  private readonly scope: string

  constructor(
    readonly storage: Backend,
    url: string,
    user: string | undefined,
  ) {
    this.scope = JSON.stringify([url, user ?? null])
  }

  headerKey = (id: string): string => `${this.scope}/header/${id}`
  stateKey = (id: string): string => `${this.dataKey(id)}state`
  updateKey = (id: string, seq: number): string => `${this.dataKey(id)}update/${seq}`
  private dataKey = (id: string): string => `${this.scope}/data/${id}/`

  /** Those in a newer format are left for the newer client that wrote them. */
  async headers(id = ''): Promise<Header[]> {
    const headers = (await this.storage.read(this.headerKey(id))).map(
      ([, json]) => JSON.parse(json) as Header,
    )
    return headers.filter(({ format }) => format === FORMAT)
  }

  /** The confirmed state alone, which is safe to read while its replica is at work. */
  async state(id: string): Promise<Pick<Saved, 'epoch' | 't' | 'state'> | undefined> {
    const [entry] = await this.storage.read(this.stateKey(id))
    return entry && (JSON.parse(entry[1]) as Saved)
  }

  async saved({ id, settled, written, sent }: Header): Promise<Saved> {
    const data = new Map(await this.storage.read(this.dataKey(id)))
    const found = (key: string): string => data.get(key) ?? damaged(key)
    const pending = Array.from({ length: written - settled }, (_, index) =>
      found(this.updateKey(id, settled + index + 1)),
    )
    return { ...(JSON.parse(found(this.stateKey(id))) as Saved), id, settled, sent, pending }
  }

  /** Removes a replica that has nothing pending. */
  remove(id: string): Promise<void> {
    return this.storage.write([this.headerKey(id), this.stateKey(id)].map((key): Change => [key, null]))
  }
}

function damaged(key: string): never {
  throw new Error(`${key} is missing from storage`)
}
