// One run of a notebook, from reading the history to the last paragraph that was asked for.

import { useEffect, useState } from 'react'
import { entriesOf, PAGE, type Page } from '../../../lens/src/history.js'
import type { Report } from '../sandbox/messages.js'
import type { Api, Span } from './api.js'
import { runInASandbox } from './sandbox.js'

/** A longer history is for `laasie-lens`. */
const MOST_ENTRIES = 100_000
const MOST_CHARACTERS = 64e6

export interface Run {
  readonly reports: readonly Report[]
  /** The timestamps of the first and the last entry that were read. */
  readonly read?: readonly [number, number]
  readonly state: 'idle' | 'running' | 'finished' | 'stopped'
}

interface Controls {
  readonly start: (paragraphs: readonly string[]) => void
  readonly stop: () => void
  readonly clear: () => void
}

export function useRun(api: Api, span: Span): Run & Controls {
  const [run, setRun] = useState<Run>({ reports: [], state: 'idle' })
  const [current] = useState({ controller: new AbortController() })
  useEffect(() => () => current.controller.abort(), [])

  function end(state: Run['state']): void {
    current.controller.abort()
    setRun((run) => (state === 'idle' ? { reports: [], state } : { ...run, state }))
  }

  async function start(paragraphs: readonly string[]): Promise<void> {
    current.controller.abort()
    const { signal } = (current.controller = new AbortController())
    setRun({ reports: [], state: 'running' })
    function take(report: Report): void {
      if (signal.aborted) return
      setRun((run) => ({ ...run, reports: [...run.reports, report] }))
      if (report.kind === 'error' || (report.kind === 'done' && report.paragraph === paragraphs.length - 1))
        end('finished')
    }
    try {
      const entries = await latest(api, span, signal)
      if (signal.aborted) return
      setRun((run) => ({ ...run, read: entries[0] && [entries[0].t, entries[0].t + entries.length - 1] }))
      runInASandbox({ paragraphs, entries }, signal, take)
    } catch (error) {
      take({ paragraph: 0, kind: 'error', text: (error as Error).message })
    }
  }

  return {
    ...run,
    start: (paragraphs) => void start(paragraphs),
    stop: () => end('stopped'),
    clear: () => end('idle'),
  }
}

async function latest(api: Api, { earliest, t }: Span, signal: AbortSignal): Promise<{ t: number }[]> {
  const entries = []
  let characters = 0
  let from: number | undefined = t - earliest > MOST_ENTRIES ? t - MOST_ENTRIES + 1 : undefined
  do {
    const page: Page = await api.get<Page>('/history', { from, limit: PAGE })
    entries.push(...entriesOf(page))
    for (const { barql } of page.entries) characters += barql.length
    from = page.next ?? undefined
  } while (from && from <= t && characters < MOST_CHARACTERS && !signal.aborted)
  return entries
}
