// Rich text on the real server.

import assert from 'node:assert/strict'
import { test } from 'node:test'
import WebSocket from 'ws'
import { connect } from '../../web-client/src/index.ts'
import { initializeJSON, setJSON, toJSON } from '../../web-client/src/prosemirror/index.ts'
import { assertSame, builders, Editor, schema } from '../../web-client/src/testing/editors.ts'
import { SCENARIOS } from '../../web-client/src/testing/scenarios.ts'
import { defer, laasie, Server, until } from '../support/server.ts'
import { bearer, securedServer, tokenOf } from '../support/tokens.ts'

const { doc, paragraph: p, heading } = builders(schema)
const bold = (text) => schema.text(text, [schema.mark('strong')])
const shown = (source) => schema.nodeFromJSON(toJSON(source, ['body'], schema))

async function join(t, server, name, ownSchema = schema, options = {}) {
  const client = connect(server.url, { WebSocket, ...options })
  defer(t, () => client.close())
  await client.open(name).ready
  return Object.assign(new Editor(client.open(name), ownSchema), { client })
}

async function agree(...editors) {
  for (const { shared } of editors) await shared.synced()
  const head = Math.max(...editors.map(({ shared }) => shared.timestamp))
  await until(() => editors.every(({ shared }) => shared.timestamp === head))
}

test('each scenario holds in both orders, with compaction in between', async (t) => {
  const server = await Server.start(t)
  for (const [index, [title, scenario]] of Object.entries(SCENARIOS).entries()) {
    for (const isSwapped of [false, true]) {
      await t.test(`${title}${isSwapped ? ', the other first' : ''}`, async (t) => {
        const name = `d${index}-${isSwapped}`
        const a = await join(t, server, name)
        await setJSON(a.shared, ['body'], schema, scenario.start.toJSON())
        const b = await join(t, server, name, scenario.secondSchema)
        const refusals = []
        for (const { client, shared } of [a, b]) {
          client.disconnect()
          shared.on('refused', (error) => refusals.push(error))
        }
        scenario.first(a)
        scenario.second(b)
        for (const { client, shared } of isSwapped ? [b, a] : [a, b]) {
          client.reconnect()
          await until(() => client.status === 'connected')
          await shared.synced()
          await server.post(`${name}/compact`)
        }
        await agree(a, b)
        scenario.then?.(a)
        await agree(a, b)

        const results = [scenario.result].flat()
        const expected = results.find((result) => result.eq(a.doc)) ?? results[0]
        for (const each of [a.doc, shown(b.shared), (await join(t, server, name)).doc])
          assertSame(each, expected)
        assert.equal(b.doc.textContent, expected.textContent)
        assert.deepEqual(refusals, [])
        scenario.check?.(b)
      })
    }
  }
})

test('an earlier state or a version can be shown, and brought back while someone types', async (t) => {
  const server = await Server.start(t)
  const editor = await join(t, server, 'd')
  const first = doc(heading('Plan'), p('one ', bold('two')))
  await initializeJSON(editor.shared, ['body'], schema, first.toJSON())
  await server.request('PUT', 'd/versions/first')
  await setJSON(editor.shared, ['body'], schema, doc(p('one two three')).toJSON())
  await server.post('d/compact')
  for (const path of ['d?at=1&ids=true', 'd/versions/first?ids=true'])
    assertSame(shown(await server.get(path)), first)

  const backend = await join(t, server, 'd')
  editor.client.disconnect()
  editor.after('one').type('X')
  await setJSON(
    backend.shared,
    ['body'],
    schema,
    toJSON(await server.get('d?at=1&ids=true'), ['body'], schema),
  )
  editor.client.reconnect()
  await until(() => backend.doc.textContent.includes('X'))
  assertSame(backend.doc, doc(heading('Plan'), p('oneX ', bold('two'))))
  assert.equal((await server.get('d')).state.body.text, '\nPlan\noneX two')
})

test('a reader follows and cannot write, and ids give away nothing that is hidden', async (t) => {
  const server = await securedServer(t, '[roles.guest]\nhide = ["secret"]')
  const kim = await join(t, server, 'd', schema, { token: tokenOf('kim', 'editor') })
  const guest = await join(t, server, 'd', schema, { token: tokenOf('lee', 'guest') })
  await kim.shared.text(['secret']).splice(0, 0, 'hush')
  kim.type('one')
  await agree(kim, guest)
  guest.after('one').type('X')
  await until(() => guest.shared.pending === 0)
  assertSame(guest.doc, doc(p('one')))
  const { json, text } = await server.request('GET', 'd?ids=true', undefined, bearer(tokenOf('lee', 'guest')))
  assertSame(shown(json), doc(p('one')))
  assert.doesNotMatch(text, /hush|secret/)
})

test("a revocation takes out one author's edits, and an export keeps the rest", async (t) => {
  const server = await securedServer(t)
  const [kim, vandal] = await Promise.all(
    ['kim', 'vandal'].map((user) => join(t, server, 'd', schema, { token: tokenOf(user, 'editor') })),
  )
  await setJSON(kim.shared, ['body'], schema, doc(heading('Plan'), p('one ', bold('two'))).toJSON())
  await agree(kim, vandal)
  await setJSON(vandal.shared, ['body'], schema, doc(p('one spam')).toJSON())
  await agree(kim, vandal)
  kim.after('one').type('X')
  await agree(kim, vandal)
  const { t: head } = await server.post('d/revoke', '{"author": "vandal"}')
  await until(() => kim.shared.timestamp === head)
  const expected = doc(heading('Plan'), p('oneX ', bold('two')))
  assertSame(kim.doc, expected)

  await server.stop()
  const input = laasie(['export', '--data', server.data]).stdout
  server.data += '.copy'
  assert.equal(laasie(['import', '--data', server.data, '-'], { input }).status, 0)
  assertSame(shown(await (await server.start()).get('d?ids=true')), expected)
})
