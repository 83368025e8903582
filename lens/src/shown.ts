// Values as text.

/** A string is itself, and data is JSON. */
export function shown(value: unknown): string {
  if (value instanceof Map) return shown(Object.fromEntries(value))
  if (value instanceof Set) return shown([...value])
  if (value instanceof Error || value instanceof RegExp) return String(value)
  return isAnObject(value) ? JSON.stringify(value) : String(value)
}

function isAnObject(value: unknown): boolean {
  return typeof value === 'object'
}

/** For a message. It never fails, and is never long. */
export function quoted(value: unknown): string {
  try {
    const text = shown(value)
    return text.length > 200 ? `${text.slice(0, 200)}…` : text
  } catch {
    return 'that JSON cannot show'
  }
}
