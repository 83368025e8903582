// What every screen of a document is given.

import type { Client } from 'laasie'
import type { Api, Span } from './api.js'

/** What each screen of a document is given. */
export interface ScreenProps {
  readonly client: Client
  /** The document's routes. */
  readonly api: Api
  readonly name: string
  /** Kept up to date. */
  readonly span: Span
}
