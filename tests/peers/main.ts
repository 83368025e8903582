// Prints a table of each workload's figures on each system. With --runs, a figure is the median.

import { parseArgs } from 'node:util'
import { range } from '../support/server.ts'
import { laasie, laasieOnPostgres } from './laasie.ts'
import { shareDb } from './sharedb.ts'
import { Trial } from './trial.ts'
import * as workloads from './workloads.ts'
import { hocuspocus, ySweet } from './yjs.ts'

const systems = {
  laasie,
  'y-sweet': ySweet,
  hocuspocus,
  sharedb: shareDb,
  'laasie-postgres': laasieOnPostgres,
}
const { values, positionals } = parseArgs({ options: { runs: { type: 'string' } }, allowPositionals: true })
const [known, runs] = [Object.keys({ ...workloads, ...systems }), Number(values.runs ?? 1)]
if (!(runs >= 1) || !positionals.every((name) => known.includes(name))) {
  console.error(`usage: tests/peers/run [--runs N] [${known.join(' | ')}]…`)
  process.exit(2)
}

function selected(all) {
  const asked = Object.entries(all).filter(([name]) => positionals.includes(name))
  return asked.length > 0 ? asked : Object.entries(all)
}

async function measure(workload, system) {
  const trial = new Trial(system)
  try {
    return await workload(await trial.start())
  } catch (error) {
    return {
      Failure: error.message.startsWith('never true') ? 'waited over 60 s' : error.message.split('\n')[0],
    }
  } finally {
    await trial.end()
  }
}

function median(results, figure) {
  const all = results.flatMap((result) => result[figure] ?? []).sort((a, b) => a - b)
  const middle = all[all.length >> 1] ?? ''
  return middle.toLocaleString('en', { maximumFractionDigits: middle < 100 ? 1 : 0 })
}

// Hocuspocus's client listens for the process's exit once for each document.
process.setMaxListeners(0)
const contenders = selected(systems)
console.log(`| Workload | Figure | ${contenders.map(([name]) => name).join(' | ')} |`)
console.log(`|---|---|${'--:|'.repeat(contenders.length)}`)
for (const [name, workload] of selected(workloads)) {
  const results = contenders.map(() => [])
  // The systems take turns, so that a slow minute of the machine falls on all of them.
  for (const turn of range(runs * contenders.length)) {
    const index = turn % contenders.length
    results[index].push(await measure(workload, contenders[index][1]))
  }
  for (const figure of new Set(results.flat().flatMap(Object.keys))) {
    console.log(`| ${name} | ${figure} | ${results.map((own) => median(own, figure)).join(' | ')} |`)
  }
}
process.exit()
