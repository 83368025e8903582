// The OpenAPI description is valid, and says what the routes do.

import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { Validator } from '@seriousme/openapi-schema-validator'
import Ajv from 'ajv/dist/2020.js'
import { idleAutomaton } from '../support/automata.ts'
import { receiver } from '../support/receiver.ts'
import { root, Server } from '../support/server.ts'
import { securedServer } from '../support/tokens.ts'

const METHODS = ['get', 'put', 'patch', 'post', 'delete']

async function described(server) {
  const validator = new Validator()
  assert.deepEqual(await validator.validate((await server.call('GET', '/v1/openapi.json')).json), {
    valid: true,
  })
  return validator.resolveRefs()
}

test('it has every route, and no other', async (t) => {
  const { paths } = await described(await Server.start(t))
  const source = readFileSync(`${root}/server/src/api/routes/mod.rs`, 'utf8')
  const routes = [...source.matchAll(/\.route\(\s*"([^"]+)"/g)].map(([, path]) => path)
  const forClients = routes.filter((path) => !path.startsWith('/v1/link') && !path.endsWith('/'))
  assert.deepEqual(Object.keys(paths).sort(), [...forClients, '/v1/openapi.json'].sort())
})

test('each route takes the methods, the parameters and the tokens that it lists, and answers as it says', async (t) => {
  const server = await securedServer(t, '', {
    ...(await receiver(t)).env({ name: 'x' }),
    ...idleAutomaton(t, 'x'),
  })
  const { paths } = await described(server)
  const ajv = new Ajv({ strict: false, validateFormats: false })

  for (const [template, item] of Object.entries(paths)) {
    for (const method of METHODS) {
      await server.request('PUT', 'x', '{"title": "X"}')
      await server.request('PUT', 'x/versions/x')
      const operation = item[method]
      const label = `${method} ${template}`
      const [type, media] = Object.entries(operation?.requestBody?.content ?? {})[0] ?? []
      const example = media && (media.example ?? (type.includes('sparql') ? 'ASK {}' : {}))
      const body = typeof example === 'object' ? JSON.stringify(example) : example
      const inQuery = [...(item.parameters ?? []), ...(operation?.parameters ?? [])].filter(
        (it) => it.in === 'query',
      )
      const required = inQuery.filter((it) => it.required).map(({ name, example }) => `${name}=${example}`)
      const send = (query = [], headers = {}) =>
        server.call(
          method.toUpperCase(),
          `${template.replace(/\{\w+\}/g, 'x')}?${[...required, ...query].join('&')}`,
          body,
          {
            ...(type && { 'content-type': type }),
            ...headers,
          },
        )
      if (!operation) {
        assert.equal((await send()).status, 405, label)
        continue
      }

      assert.equal((await send([], { authorization: '' })).status === 401, !operation.security, label)
      const unknown = (await send(['nonesuch=1'])).json?.error?.message ?? ''
      if (/parameter/.test(unknown)) {
        const known = /there are (.*)/.exec(unknown)?.[1].split(', ') ?? []
        assert.deepEqual(known.sort(), inQuery.map(({ name }) => name).sort(), label)
      } else {
        assert.ok(inQuery.length === 0 || template.includes('sparql'), label)
      }

      if (template.includes('migrations'))
        await server.call('POST', '/v1/each', '{"docs": "x", "update": "require false"}', {
          'idempotency-key': 'x',
        })
      if (label === 'put /v1/docs/{doc}/versions/{name}') await server.request('DELETE', 'x/versions/x')
      const answer = await send()
      const response = operation.responses[template === '/v1/ws' ? 'default' : answer.status]
      assert.ok(response, `${label} gave ${answer.status}: ${answer.text}`)
      const schema = response.content?.[answer.type]?.schema
      assert.ok(!schema || ajv.validate(schema, answer.json), `${label}: ${ajv.errorsText()}`)
      for (const header of Object.keys(response.headers ?? {})) assert.ok(answer.headers.has(header), label)
    }
  }
})
