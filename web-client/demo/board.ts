// A shared board. `?doc=name` picks another document.

import { barql, connect, type Update } from 'laasie'

interface Card {
  title: string
  column?: number
  votes?: number
  added?: number
}

const client = connect(location.origin)
const board = client.open<{ cards: Record<string, Card> }>(
  new URLSearchParams(location.search).get('doc') ?? 'board',
)

function find<E extends Element = HTMLElement>(selector: string, within: ParentNode = document): E {
  const element = within.querySelector<E>(selector)
  if (!element) throw new Error(`the page has no ${selector}`)
  return element
}

const columns = [...document.querySelectorAll('ul')]
const elements = new Map<string, HTMLElement>()

const columnOf = (card?: Partial<Card>): number =>
  card?.column === 1 || card?.column === 2 ? card.column : 0

function act(id: string, action: string): Update {
  const column = columnOf(board.get(['cards', id])) + (action === 'left' ? -1 : 1)
  if (action === 'remove') return barql`delete cards[${id}]`
  // The `require` keeps a vote or a move from bringing back a card that someone has removed.
  if (action === 'vote') return barql`require cards[${id}] != null; cards[${id}].votes += 1`
  return barql`require cards[${id}] != null; cards[${id}].column := ${column}`
}

function elementOf(id: string): HTMLElement {
  const element =
    elements.get(id) ??
    find<HTMLElement>('li', document.importNode(find<HTMLTemplateElement>('#card').content, true))
  element.onclick = ({ target }): void => {
    if (target instanceof HTMLButtonElement) write(act(id, target.name))
  }
  elements.set(id, element)
  return element
}

function showCards(): void {
  const cards = Object.entries(board.state.cards ?? {}).sort(
    ([, a], [, b]) => (a.added ?? 0) - (b.added ?? 0),
  )
  for (const [id, element] of elements) {
    if (board.get(['cards', id]) === undefined && elements.delete(id)) element.remove()
  }
  for (const [column, list] of columns.entries()) {
    for (const [position, [id, card]] of cards.filter(([, card]) => columnOf(card) === column).entries()) {
      const element = elementOf(id)
      find('p', element).textContent = card.title
      find('[name=vote]', element).textContent = `▲ ${card.votes ?? 0}`
      find<HTMLButtonElement>('[name=left]', element).disabled = column === 0
      find<HTMLButtonElement>('[name=right]', element).disabled = column === columns.length - 1
      // Moving an element that is in its place would take the focus from it.
      if (list.children[position] !== element) list.insertBefore(element, list.children[position] ?? null)
    }
  }
}

function showStatus(): void {
  const words = { connecting: 'Connecting…', connected: 'Connected', offline: 'Offline', closed: 'Closed' }
  const waiting = client.status !== 'connected' && board.pending > 0 ? `, ${board.pending} to send` : ''
  find('#status').textContent = words[client.status] + waiting
  find('#status').className = client.status
}

function write(update: Update): void {
  find('#notice').textContent = ''
  void board.update(update)
  showStatus()
}

board.subscribe(showCards)
client.subscribe(showStatus)
board.on('error', ({ message }) => (find('#notice').textContent = message))
board.on('refused', ({ code, message }) => {
  find('#notice').textContent = code === 'precondition' ? 'Someone removed that card first.' : message
})

find('#add').onsubmit = (event): void => {
  event.preventDefault()
  const input = find<HTMLInputElement>('input')
  write(barql`cards[${crypto.randomUUID().slice(0, 8)}] := ${{ title: input.value, added: Date.now() }}`)
  input.value = ''
}

let isOffline = false
find('#offline').onclick = (): void => {
  isOffline = !isOffline
  find('#offline').textContent = isOffline ? 'Go online' : 'Go offline'
  if (isOffline) client.disconnect()
  else client.reconnect()
}
