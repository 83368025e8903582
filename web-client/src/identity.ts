// Who the client is. It is one user for all its life, so that no update is ever sent as another's.

import { LaasieError } from './barql/error.js'
import { Listeners } from './listeners.js'

/** A token, or a function that gives a fresh one each time that it is called. */
export type Token = string | (() => string | Promise<string>)

export class Identity {
  user: string | undefined
  /** Told of each token that is another user's. */
  readonly strangers = new Listeners<[user: string]>()
  /** When the last token expires, by its issuer's clock. */
  expires = Infinity

  constructor(private readonly source: Token) {}

  /** Rejects with `forbidden` if the token is another user's than the client's. */
  async token(): Promise<string> {
    const token = typeof this.source === 'function' ? await this.source() : this.source
    if (typeof token !== 'string')
      throw new LaasieError('unauthorized', `a token must be a string, not ${typeof token}`)
    const { sub, exp } = claimsOf(token)
    const user = typeof sub === 'string' ? sub : undefined
    this.expires = typeof exp === 'number' ? 1000 * exp : Infinity
    if (user !== undefined && (this.user ??= user) !== user) {
      this.strangers.call(user)
      throw new LaasieError(
        'forbidden',
        `this client is ${JSON.stringify(this.user)}'s; connect again for another user`,
      )
    }
    return token
  }
}

/** Only the server can tell whether they are true, and refuses the token if not. */
function claimsOf(token: string): { readonly sub?: unknown; readonly exp?: unknown } {
  try {
    const payload = atob((token.split('.')[1] ?? '').replaceAll('-', '+').replaceAll('_', '/'))
    const json = new TextDecoder().decode(Uint8Array.from(payload, (c) => c.charCodeAt(0)))
    return { ...(JSON.parse(json) as object) }
  } catch {
    return {}
  }
}
