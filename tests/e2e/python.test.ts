// docs/client.py shares no code with the project, so it shows that the protocol's page is enough.

import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { cable } from '../support/cable.ts'
import { built, root, Server, until } from '../support/server.ts'

test('the Python client keeps the state, and applies each update once though an answer is lost', async (t) => {
  const server = await Server.start(t)
  const [line, doc] = [await cable(server), await server.open('board')]
  await doc.text(['note']).splice(0, 0, 'née')

  line.dropsAnswersAfter = '"snapshot"'
  const updates = ['votes += 1', 'require votes > 5; a := 1', 'a.b := [1, null]', 'votes *= 3; delete a.b']
  const args = [`${root}/docs/client.py`, line.url.replace('http', 'ws'), 'board', ...updates]
  const python = promisify(execFile)(built('../python/bin/python'), args, { signal: t.signal })
  await Promise.race([python, until(() => doc.get(['votes']) === 1)])
  line.cut()

  const [first, refused, ...rest] = (await python).stdout
    .trim()
    .split('\n')
    .map((json) => JSON.parse(json))
  assert.deepEqual([first.t, refused.error.code, rest[0].t, rest[1].t], [2, 'precondition', 3, 4])
  assert.deepEqual(rest[2], { a: {}, note: 'née', votes: 3 })
  assert.deepEqual(await server.get('board'), { t: 4, state: rest[2] })
  assert.match((await python).stderr, /trying again/)
})
