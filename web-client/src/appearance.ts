// How an editor shows another person's cursor.

import type { Peer } from './presence.js'

export interface Appearance {
  readonly name: string
  readonly color: string
}

/** The color goes into a style, so it is taken only if it is nothing else. */
export function appearanceOf({
  id,
  user,
  state: { name, color },
}: Peer<Record<string, unknown>>): Appearance {
  const hue = [...id].reduce((sum, character) => sum * 31 + character.charCodeAt(0), 0) % 360
  const isColor = typeof color === 'string' && typeof CSS !== 'undefined' && CSS.supports('color', color)
  return {
    name: typeof name === 'string' ? name : (user ?? ''),
    color: isColor ? color : `hsl(${hue} 70% 35%)`,
  }
}
