import { apply } from '../barql/eval.js'
import { Doc } from '../doc.js'
import { Session } from '../session.js'

function refusal(update, state) {
  try {
    apply(update, state)
  } catch ({ code, message }) {
    return { code, message }
  }
}

/** A document that never connects, with a way to play it what others did. */
export function offlineDoc(snapshot = {}) {
  const session = new Session('d', { attach() {}, detach() {}, send() {} })
  const { replica, channel } = session
  channel.state = 'opening'
  // With much pending, the channel would gather frames for later.
  const receive = (frame) => Object.assign(channel, { gathered: undefined }).receive(frame)
  receive({ type: 'opened', t: 1, snapshot })
  return Object.assign(new Doc(session), {
    /** The server takes all that is pending. Returns its trees, for another replica to hear. */
    confirm() {
      const trees = []
      while (replica.pending.length > 0) {
        while (replica.takeOutgoing(replica.release()));
        const [{ update, tree, after }] = replica.pending
        const entries = after === undefined ? [] : [JSON.parse(tree)]
        const [t, error] = [
          replica.t + entries.length,
          entries.length ? undefined : refusal(update, replica.confirmed),
        ]
        receive({
          type: 'entries',
          t,
          entries,
          outcomes: [{ seq: replica.settled + 1, count: 1, t, error }],
        })
        trees.push(...entries)
      }
      return trees
    },
    /** The server took the one pending update after `others`, but the socket was lost before it could say so. */
    confirmLate(others) {
      replica.takeOutgoing(replica.release())
      const [{ seq, tree }] = replica.pending
      const t = replica.t + others.length + 1
      const outcomes = [{ seq, count: 1, t }]
      receive({ type: 'opened', t, seq, outcomes, replay: [...others, JSON.parse(tree)] })
    },
    catchUp: (replay) => receive({ type: 'opened', t: replica.t + replay.length, replay }),
    hear: (entries) => receive({ type: 'entries', t: replica.t + entries.length, entries }),
  })
}

/** Two replicas. `sync` sequences the first's pending updates, and then the second's. */
export function pair(snapshot = {}) {
  const [a, b] = [offlineDoc(snapshot), offlineDoc(snapshot)]
  return [a, b, () => (b.hear(a.confirm()), a.hear(b.confirm()))]
}
