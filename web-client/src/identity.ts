// Who the client is. It is one user for all its life, so that no update is ever sent as another's.

import { LaasieError } from './barql/error.js'

/** A token, or a function that gives a fresh one each time that it is called. */
export type Token = string | (() => string | Promise<string>)

export class Identity {
  user: string | undefined

  constructor(private readonly source: Token) {}

  /** Rejects with `forbidden` if the token is another user's than the client's. */
  async token(): Promise<string> {
    const token = typeof this.source === 'function' ? await this.source() : this.source
    if (typeof token !== 'string')
      throw new LaasieError('unauthorized', `a token must be a string, not ${typeof token}`)
    const user = subject(token)
    if (user !== undefined && (this.user ??= user) !== user) {
      throw new LaasieError(
        'forbidden',
        `this client is ${JSON.stringify(this.user)}'s; connect again for another user`,
      )
    }
    return token
  }
}

/** The `sub` of a JWT. Only the server can tell whether it is true, and refuses the token if not. */
function subject(token: string): string | undefined {
  try {
    const payload = atob((token.split('.')[1] ?? '').replaceAll('-', '+').replaceAll('_', '/'))
    const { sub } = JSON.parse(
      new TextDecoder().decode(Uint8Array.from(payload, (c) => c.charCodeAt(0))),
    ) as { sub?: unknown }
    return typeof sub === 'string' ? sub : undefined
  } catch {
    return undefined
  }
}
