// The frames of `/v1/ws`. docs/protocol.md is their specification.

import { type ErrorDetail, LaasieError } from './barql/error.js'

export const VERSION = 1

export interface Problem extends ErrorDetail {
  readonly code: string
  readonly message: string
}

/** What became of `count` updates numbered from `seq`: applied from timestamp `t` on, or refused. */
export type Outcome = { readonly seq: number; readonly count: number } & (
  { readonly t: number; readonly error?: undefined } | { readonly error: Problem }
)

/** Where a frame leaves its replica, and how it gets there. */
export interface News {
  readonly t: number
  readonly epoch?: string
  readonly outcomes?: readonly Outcome[]
  readonly entries?: readonly unknown[]
  readonly replay?: readonly unknown[]
  readonly snapshot?: unknown
}

export type ChannelFrame = { readonly channel: number } & (
  ({ readonly type: 'opened' | 'entries' } & News) | { readonly type: 'closed'; readonly error?: Problem }
)

export type ServerFrame =
  | ChannelFrame
  | { readonly type: 'welcome' | 'pong' }
  | { readonly type: 'error'; readonly channel?: number; readonly error: Problem }

export function toError({ code, message, ...detail }: Problem): LaasieError {
  return new LaasieError(code, message, detail)
}
