// Counts work instead of timing it: the blocks that the client's own code runs, and the elements that the
// built-in methods of arrays move or search for it.

import { Session } from 'node:inspector/promises'

const COSTS = {
  splice: (array, start) => array.length - start,
  shift: (array) => array.length,
  unshift: (array) => array.length,
  includes: (array) => array.length,
  indexOf: (array) => array.length,
  slice: (array, start = 0, end = array.length) => Math.abs(end - start),
}

export async function workCounter(t) {
  const session = new Session()
  session.connect()
  await session.post('Profiler.enable')
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true })
  t.after(() => session.disconnect())

  return async function count(work) {
    let total = 0
    const originals = Object.keys(COSTS).map((name) => [name, Array.prototype[name]])
    await session.post('Profiler.takePreciseCoverage')
    for (const [name, original] of originals) {
      Array.prototype[name] = function (...args) {
        // Moving an element is far quicker than running a block.
        total += Math.max(0, COSTS[name](this, ...args)) / 16
        return original.apply(this, args)
      }
    }
    try {
      await work()
    } finally {
      for (const [name, original] of originals) Array.prototype[name] = original
    }
    const { result } = await session.post('Profiler.takePreciseCoverage')
    const ours = result.filter(
      ({ url }) => url.includes('/web-client/src/') && !/\/testing\/|\.test\./.test(url),
    )
    for (const { ranges } of ours.flatMap(({ functions }) => functions))
      for (const { count } of ranges) total += count
    return total
  }
}
