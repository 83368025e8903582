// Values as a person reads them.

export function number(n: number): string {
  return n.toLocaleString('en')
}

export function count(n: number, one: string, many = `${one}s`): string {
  return `${number(n)} ${n === 1 ? one : many}`
}

export function bytes(n: number): string {
  if (n < 1000) return count(n, 'byte')
  return n < 1e6 ? `${(n / 1e3).toFixed(1)} kB` : `${(n / 1e6).toFixed(1)} MB`
}

/** With the date, unless it is today. */
export function time(iso: string): string {
  const date = new Date(iso)
  const isToday = date.toDateString() === new Date().toDateString()
  return date.toLocaleString(undefined, { dateStyle: isToday ? undefined : 'medium', timeStyle: 'medium' })
}

export function abridged(text: string, most = 300): string {
  return text.length > most ? `${text.slice(0, most)}…` : text
}

/** For what others wrote, which may be anything. `String` throws on an object that has a member `toString`. */
export function plain(value: unknown, otherwise: string): string {
  return typeof value === 'string' || typeof value === 'number' ? String(value) : otherwise
}
