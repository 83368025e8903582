// A chart of numbers by label.

import { BarController, BarElement, CategoryScale, Chart, LinearScale, Tooltip } from 'chart.js'
import { type ReactNode, useEffect, useRef, useSyncExternalStore } from 'react'
import { abridged } from '../shared/format.js'
import type { Results } from './results.js'

Chart.register(BarController, BarElement, CategoryScale, LinearScale, Tooltip)

const MOST_BARS = 12

function useMedia(query: string): boolean {
  const subscribe = (changed: () => void): (() => void) => {
    const media = matchMedia(query)
    media.addEventListener('change', changed)
    return () => media.removeEventListener('change', changed)
  }
  return useSyncExternalStore(subscribe, () => matchMedia(query).matches)
}

/** The second column of the first rows, labelled by the first. */
export function BarChart({ results }: { results: Results }): ReactNode {
  const canvas = useRef<HTMLCanvasElement>(null)
  const rows = results.rows.slice(0, MOST_BARS)
  const [by, amount] = results.columns
  const [isDark, isNarrow] = [useMedia('(prefers-color-scheme: dark)'), useMedia('(max-width: 36rem)')]

  useEffect(() => {
    if (!canvas.current) return
    // The stylesheet gives the canvas the theme's colours.
    const { color, outlineColor, borderColor } = getComputedStyle(canvas.current)
    const chart = new Chart(canvas.current, {
      type: 'bar',
      data: {
        labels: rows.map(([label]) => abridged(label?.value ?? '', isNarrow ? 16 : 30)),
        datasets: [
          {
            label: amount,
            data: rows.map(([, term]) => Number(term?.value)),
            backgroundColor: outlineColor,
            borderRadius: 4,
          },
        ],
      },
      options: {
        indexAxis: 'y',
        animation: false,
        maintainAspectRatio: false,
        scales: {
          x: { ticks: { color, precision: 0 }, grid: { color: borderColor } },
          y: { ticks: { color, autoSkip: false }, grid: { display: false } },
        },
      },
    })
    return (): void => chart.destroy()
  }, [results, isDark, isNarrow])

  return (
    <div className="chart" style={{ height: 40 + 24 * rows.length }}>
      <canvas ref={canvas} role="img" aria-label={`Bar chart of ${amount} by ${by}`} />
    </div>
  )
}
