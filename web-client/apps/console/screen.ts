// What every screen of a document is given.

import type { Client } from 'laasie'
import type { Api, Span } from './api.js'

/** What each screen of a document is given. */
export interface ScreenProps {
  readonly client: Client
  /** The document's routes. */
  readonly api: Api
  readonly name: string
  /** The timestamp that the address names, if it names one. */
  readonly entry: number | undefined
  /** Kept up to date. */
  readonly span: Span
}
