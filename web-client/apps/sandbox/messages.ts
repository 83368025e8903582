// What the console's notebook and its sandbox say to each other.

export interface Job {
  readonly paragraphs: readonly string[]
  readonly entries: readonly unknown[]
}

export interface Report {
  /** Which of the job's paragraphs it is about. */
  readonly paragraph: number
  /** After `done`, whose text is the number of entries that are left, the next paragraph begins. */
  readonly kind: 'print' | 'warning' | 'entry' | 'done' | 'error'
  readonly text: string
}
