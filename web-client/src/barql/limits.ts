// The server enforces the limits. These are the ones without which an update could not get there.

import { LaasieError } from './error.js'

export const limits = { value_depth: 100, program_depth: 500, update_size: 4 << 20 }

export function overLimit(limit: keyof typeof limits): LaasieError {
  return new LaasieError('limit', `over the limit on ${limit}, which is ${limits[limit]}`, { limit })
}
