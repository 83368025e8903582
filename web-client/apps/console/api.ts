// The routes that the console uses, as docs/http.md gives them.

import { server } from '../shared/address.js'

export interface Problem {
  readonly code: string
  readonly message: string
  readonly line?: number
  readonly column?: number
}

export type Ranges = readonly (readonly [first: number, last: number])[]

export interface Listing {
  readonly documents: readonly { name: string; t: number; size: number; time: string; connected: number }[]
  readonly next: string | null
}

export interface Replicas {
  readonly t: number
  readonly count: number
  readonly replicas: readonly {
    id: string
    user: string | null
    connected: boolean
    t: number
    seen: string
  }[]
}

export interface Explanation {
  readonly pointUpdates: readonly { barql: string; target: string; combiner: string; reads: string[] }[]
  readonly pointUpdateCount: number
  readonly requires: readonly string[]
}

/** What the document's state adds to an explanation. */
export interface Tried extends Explanation {
  readonly warnings: readonly string[]
  readonly effect?: string
}

export interface Entry {
  readonly t: number
  readonly author: string
  readonly time: string
  readonly barql: string
  readonly effect?: string
  readonly explanation: Explanation
  readonly revoked?: { by: string }
  readonly revokes?: Ranges
  readonly dropped?: boolean
}

/** The history covers the states from `earliest` to `t`. */
export interface Span {
  readonly earliest: number
  readonly t: number
}

export interface Change {
  readonly path: string
  readonly before: string
  readonly after: string
}

export interface Changes {
  readonly changes: readonly Change[]
  readonly changeCount: number
}

/** The `allow` or the `valid` of one of the settings' rules. */
export interface Condition {
  readonly number: number
  readonly line: number | null
  readonly path: string
  readonly check: 'allow' | 'valid'
  readonly barql: string
}

export type DryRun = Fallible<Changes> & {
  readonly role: string | null
  readonly passed: readonly Condition[]
  readonly rule?: Condition & { change: Change; result: string }
}

export type Fallible<T> = (T & { error?: undefined }) | { error: Problem }

export interface Version {
  readonly name: string
  readonly t: number
  readonly time: string
}

export interface Revocation {
  readonly revoked: Ranges
  readonly dropped: readonly { t: number; author: string; barql: string; error: Problem }[]
  readonly droppedCount: number
  readonly difference: string
  readonly dryRun: boolean
}

export type Rule = 'resolve' | 'delete' | 'compose'

export interface Report {
  readonly since: number
  readonly t: number
  readonly before: { entries: number; bytes: number }
  readonly after: { entries: number; bytes: number }
  readonly rewrites: Record<Rule | 'checkpoint', number>
  readonly reasons: readonly {
    rule: Rule | 'checkpoint'
    entries: number[]
    target?: string
    query: string | null
  }[]
  readonly reasonsOmitted: number
  readonly protected: Ranges
  readonly holes: Ranges
  readonly spread: { width: number } & Record<Rule | 'before' | 'after', number[]>
  readonly dropped: string | null
  readonly dryRun?: boolean
}

export interface DeliveryError {
  readonly doc: string
  readonly time: string
  readonly message: string
}

export interface Webhook {
  readonly name: string
  /** These two are null if it takes only the outputs of automata. */
  readonly docs: string | null
  readonly path: string | null
  readonly when: string | null
  readonly host: string
  readonly pending: number
  readonly waitingOutputs: number
  readonly lagSeconds: number
  readonly lastError: DeliveryError | null
  readonly documents: readonly { doc: string; cursor: string; since: string; error: DeliveryError | null }[]
}

/** Where an automaton stands in one document. */
export interface Standing {
  readonly doc: string
  readonly name: string
  readonly t: number
  readonly timerCount: number
  readonly nextTimer: string | null
  readonly violations: number
  readonly errors: number
  readonly stopped: string | null
  readonly waitsFor: string | null
  readonly outboxes: readonly { webhook: string; waiting: number; error: string | null }[]
}

export interface Resident extends Standing {
  readonly findings: readonly {
    t: number | null
    author: string | null
    time: string
    value: { message: string }
  }[]
  readonly timers: readonly { time: string; group: unknown[]; line: number }[]
  readonly hot: readonly { monitor: string; state: string }[]
}

export interface Automaton {
  readonly name: string
  readonly docs: string
  readonly language: 'es' | 'daut'
  readonly warnings: readonly string[]
  readonly running: number
  readonly timers: number
  readonly violations: number
  readonly errors: number
  readonly stopped: number
  readonly documents: readonly Standing[]
}

type Parameters = Record<string, string | number | boolean | undefined>

/** The routes under one address. */
export class Api {
  constructor(
    private readonly token: string | undefined,
    private readonly base = `${server}v1/docs`,
  ) {}

  /** The routes of a document, or of one of its versions. */
  at(...segments: string[]): Api {
    return new Api(this.token, [this.base, ...segments.map(encodeURIComponent)].join('/'))
  }

  /** The routes that are about no one document. */
  root(): Api {
    return new Api(this.token, `${server}v1`)
  }

  async get<T>(route: string, parameters: Parameters = {}): Promise<T> {
    return (await this.send('GET', route, parameters)).json() as Promise<T>
  }

  async post<T>(route: string, parameters: Parameters = {}, body?: string): Promise<T> {
    return (await this.send('POST', route, parameters, body)).json() as Promise<T>
  }

  /** Throws the server's own words if it refuses. */
  async send(method: string, route: string, parameters: Parameters = {}, body?: string): Promise<Response> {
    const query = new URLSearchParams(
      Object.entries(parameters).map(([name, value]) => [name, String(value ?? '')]),
    )
    const headers = { ...(this.token && { authorization: `Bearer ${this.token}` }) }
    const response = await fetch(`${this.base}${route}?${query}`, { method, body, headers }).catch(() => {
      throw new Error('The server does not answer.')
    })
    if (response.ok) return response
    const { error } = (await response.json().catch(() => ({}))) as { error?: Problem }
    throw new Error(error?.message ?? `The server answered ${response.status}.`)
  }
}
