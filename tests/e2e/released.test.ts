// What a released server stored must open whole. Each archive in tests/released has a data directory as a
// SIGKILL left it, the export of that, and what its server answered to some requests.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { test } from 'node:test'
import { laasie, root, scratch, Server } from '../support/server.ts'

const keepEverything = { LAASIE_RETENTION: 'forever', LAASIE_HORIZON: 'forever' }

for (const archive of readdirSync(`${root}/tests/released`)) {
  test(`${archive} opens, as a directory and as an export`, async (t) => {
    const folder = scratch(t)
    const read = (name) => readFileSync(`${folder}/${name}`, 'utf8')
    execFileSync('tar', ['-xzf', `${root}/tests/released/${archive}`, '-C', folder])
    const format = read('data/format')
    assert.equal(laasie(['export', '--data', `${folder}/data`]).stdout, read('export.jsonl'))
    assert.equal(read('data/format'), format)
    assert.equal(laasie(['import', '--data', `${folder}/imported`, `${folder}/export.jsonl`]).status, 0)

    for (const data of ['data', 'imported']) {
      const server = await Object.assign(new Server(t, keepEverything), { data: `${folder}/${data}` }).start()
      const answers = JSON.parse(read('answers.json'))
      for (const [path, answer] of Object.entries(answers)) assert.deepEqual(await server.get(path), answer)
      await server.post('board/updates', 'tail += 1')
      await server.restart()
      assert.deepEqual((await server.get('board')).state, { ...answers.board.state, tail: 3 })
      await server.stop()
      assert.equal(laasie(['verify', '--data', server.data]).status, 0)
      assert.equal(read(`${data}/format`), '2\n')
    }
  })
}
