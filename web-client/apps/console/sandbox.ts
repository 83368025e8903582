// Runs a notebook's paragraphs in a frame that has no origin, and whose policy lets it reach nothing. So a script has
// the entries that it is given, and neither the admin's token nor a way to send them anywhere.

import type { Job, Report } from '../sandbox/messages.js'
import { server } from '../shared/address.js'

/** It runs until the signal stops it. A script can forge a report, so each is only ever shown as text. */
export function runInASandbox(job: Job, signal: AbortSignal, take: (report: Report) => void): void {
  const frame = Object.assign(document.createElement('iframe'), {
    src: `${server}assets/sandbox.html`,
    hidden: true,
  })
  frame.sandbox.add('allow-scripts')
  const { port1, port2 } = new MessageChannel()
  port1.onmessage = ({ data }: MessageEvent<Report>) => take({ ...data, text: String(data.text) })
  frame.addEventListener('load', () => frame.contentWindow?.postMessage(job, '*', [port2]), { once: true })
  signal.addEventListener('abort', () => (port1.close(), frame.remove()))
  document.body.append(frame)
}
