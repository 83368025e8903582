// The server enforces the limits. These are the ones without which an update could not get there.

import { LaasieError } from './error.js'

export const limits = { value_depth: 100, program_depth: 500, update_size: 4 << 20, presence_size: 16 << 10 }

export function overLimit(limit: keyof typeof limits): LaasieError {
  return new LaasieError('limit', `over the limit on ${limit}, which is ${limits[limit]}`, { limit })
}

export function checkSize(json: string, limit: 'update_size' | 'presence_size'): string {
  // A UTF-16 unit takes at most three bytes, so most need no counting.
  if (json.length * 3 > limits[limit] && new Blob([json]).size > limits[limit]) throw overLimit(limit)
  return json
}
