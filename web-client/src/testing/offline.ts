import { Doc } from '../doc.js'
import { Session } from '../session.js'

/** A document that never connects, with a way to play it what others did. */
export function offlineDoc(snapshot = {}) {
  const session = new Session('d', { attach() {}, detach() {}, send() {} })
  const { replica, channel } = session
  channel.state = 'opening'
  channel.receive({ type: 'opened', t: 1, snapshot })
  return Object.assign(new Doc(session), {
    /** The server takes all that is pending. Returns its trees, for another replica to hear. */
    confirm() {
      const trees = []
      while (replica.takeOutgoing(Infinity));
      for (const { tree, after } of [...replica.pending]) {
        const entries = after === undefined ? [] : [JSON.parse(tree)]
        const [t, error] = [replica.t + entries.length, entries.length ? undefined : { code: 'precondition' }]
        channel.receive({
          type: 'entries',
          t,
          entries,
          outcomes: [{ seq: replica.settled + 1, count: 1, t, error }],
        })
        trees.push(...entries)
      }
      return trees
    },
    hear: (entries) => channel.receive({ type: 'entries', t: replica.t + entries.length, entries }),
  })
}

/** Two replicas. `sync` sequences the first's pending updates, and then the second's. */
export function pair(snapshot = {}) {
  const [a, b] = [offlineDoc(snapshot), offlineDoc(snapshot)]
  return [a, b, () => (b.hear(a.confirm()), a.hear(b.confirm()))]
}
