// A document's history as entries for a script.

export interface Page {
  readonly earliest: number
  readonly t: number
  readonly next: number | null
  readonly entries: readonly { t: number; time: string; barql: string }[]
}

/** The most that the route gives at once. */
export const PAGE = 10_000

/** They have all that the route gives, with the BarQL as their `message`. */
export function entriesOf(page: Page): { t: number; message: string }[] {
  return page.entries.map(({ barql, ...rest }) => ({ message: barql, ...rest }))
}
