// Dragging a card: by any part of it with a mouse, and by its grip with a finger.

import type { PointerEvent as ReactPointerEvent } from 'react'

/** A press that moves less than this is a click. */
const SLACK_PX = 5

export function drag(
  start: ReactPointerEvent<HTMLElement>,
  drop: (column: number, before?: string) => void,
): void {
  const card = start.currentTarget
  if (start.button !== 0 || (start.target as Element).closest('button:not(.grip)')) return
  const listening = new AbortController()
  const on = (
    type: 'pointermove' | 'pointerup' | 'pointercancel',
    listener: (event: PointerEvent) => void,
  ): void => addEventListener(type, listener, { signal: listening.signal })

  function end(): void {
    listening.abort()
    card.classList.remove('dragged')
    card.style.translate = ''
  }

  on('pointercancel', end)
  on('pointermove', ({ pageX, pageY }) => {
    const [x, y] = [pageX - start.pageX, pageY - start.pageY]
    if (Math.hypot(x, y) > SLACK_PX) card.classList.add('dragged')
    card.style.translate = `${x}px ${y}px`
  })
  on('pointerup', ({ clientX, clientY }) => {
    const column =
      card.classList.contains('dragged') &&
      document.elementFromPoint(clientX, clientY)?.closest<HTMLElement>('[data-column]')
    end()
    if (!column) return
    const below = [...column.querySelectorAll<HTMLElement>('[data-card]')].find((other) => {
      const { top, height } = other.getBoundingClientRect()
      return other !== card && top + height / 2 > clientY
    })
    drop(Number(column.dataset.column), below?.dataset.card)
  })
}
