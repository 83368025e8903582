# The server gives this as JSON at /v1/openapi.json. tests/e2e/openapi.test.ts holds it to the routes.
openapi: 3.1.0
info:
  title: Laasie
  version: '1'
  description: >-
    A state server for real-time collaborative web apps. On a server with keys, an operation is for admins unless
    its tag is `users` or it needs no token. The manual's page on HTTP says more of each.
  license: { name: MIT, identifier: MIT }
servers: [{ url: .. }]
security: [{ token: [] }]

x-shared:
  parameters:
    doc:
      &doc {
        name: doc,
        in: path,
        required: true,
        schema: { type: string },
        description: 1 to 200 bytes of UTF-8.,
      }
    name: &name { name: name, in: path, required: true, schema: { type: string } }
    key:
      &key {
        name: key,
        in: path,
        required: true,
        schema: { type: string },
        description: The Idempotency-Key that began it.,
      }
    text: &text { in: query, schema: { type: string } }
    count: &count { in: query, schema: { type: integer, minimum: 0 } }
    flag: &flag { in: query, schema: { type: boolean } }
    header: &header { in: header, schema: { type: string } }
    after: &after { <<: *text, name: after, description: The `next` of the page before. }
    limit: &limit { name: limit, in: query, schema: { type: integer, minimum: 1 } }
    at: &at { <<: *text, name: at, description: 'A timestamp, or a time in RFC 3339.' }
    ids:
      &ids {
        <<: *flag,
        name: ids,
        description: 'Gives a `tree`, which has the ids of the characters of texts.',
      }
    nulls:
      &nulls {
        name: nulls,
        in: query,
        schema: { enum: [keep] },
        description: Null members of objects are stored and come back.,
      }
    dryRun: &dryRun { <<: *flag, name: dryRun, description: Changes nothing. }
    base:
      &base {
        <<: *text,
        name: base,
        description: The ETag or timestamp of the state that the body was made of. Only the difference is applied.,
      }
    idempotencyKey: &idempotencyKey { <<: *header, name: Idempotency-Key }
    ifMatch: &ifMatch { <<: *header, name: If-Match }
    ifNoneMatch: &ifNoneMatch { <<: *header, name: If-None-Match }
  schemas:
    string: &string { type: string }
    maybe: &maybe { type: [string, 'null'] }
    integer: &integer { type: integer }
    time: &time { type: string, format: date-time }
    object: &object { type: object }
    objects: &objects { type: array, items: *object }
  error: &error { default: { $ref: '#/components/responses/Error' } }
  empty: &empty { <<: *error, '204': { description: Done. } }
  written: &written { <<: *error, '200': { $ref: '#/components/responses/Written' } }
  migration:
    &migration {
      description: The migration.,
      content: { application/json: { schema: { $ref: '#/components/schemas/Migration' } } },
    }
  version:
    &version {
      description: The version.,
      content: { application/json: { schema: { $ref: '#/components/schemas/Version' } } },
    }
  barql: &barql
    required: true
    description: BarQL, as text or as a tree.
    content:
      { text/plain: { schema: *string, example: votes += 1 }, application/json: { schema: { type: array } } }
  sparql: &sparql
    parameters:
      - { <<: *text, name: query, description: With none the service describes itself. }
      - { name: log, in: query, schema: { enum: [history, compacted] } }
      - { <<: *count, name: from }
      - { <<: *count, name: to }
    responses: { <<: *error, '200': { description: 'The results, in the format that `Accept` asks for.' } }
  query:
    &query {
      content:
        {
          application/sparql-query: { schema: *string },
          application/x-www-form-urlencoded: { schema: *object },
        },
    }
  open: &open
    security: []
    responses:
      {
        <<: *error,
        '200':
          {
            description: All is well.,
            content: { application/json: { schema: { type: object, required: [status] } } },
          },
      }

paths:
  /v1/docs:
    get:
      operationId: listDocuments
      summary: List documents by name
      parameters: [{ <<: *text, name: prefix }, *after, *limit]
      responses:
        <<: *error
        '200':
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [documents, next]
                properties:
                  next: *maybe
                  documents:
                    type: array
                    items:
                      {
                        type: object,
                        properties:
                          { name: *string, t: *integer, size: *integer, time: *time, connected: *integer },
                      }

  /v1/docs/{doc}:
    parameters: [*doc]
    get:
      operationId: getDocument
      tags: [users]
      summary: Read a document, or a view of it
      parameters:
        [
          *at,
          { <<: *text, name: view, description: An expression in BarQL. },
          *ids,
          *nulls,
          *ifMatch,
          *ifNoneMatch,
        ]
      responses:
        <<: *error
        '200':
          description: One of `state`, `value` and `tree`.
          headers: { ETag: { schema: *string } }
          content:
            application/json:
              schema:
                {
                  type: object,
                  required: [t],
                  properties: { t: *integer, state: *object, value: {}, tree: {} },
                }
        '304': { description: The caller has this state already. }
    put:
      operationId: replaceDocument
      tags: [users]
      summary: Replace a document, or merge what was made of an earlier state
      parameters: [*base, *nulls, *idempotencyKey, *ifMatch, *ifNoneMatch]
      requestBody: { required: true, content: { application/json: { schema: *object } } }
      responses: *written
    patch:
      operationId: patchDocument
      tags: [users]
      summary: Apply a JSON merge patch
      parameters: [*base, *nulls, *idempotencyKey, *ifMatch, *ifNoneMatch]
      requestBody: { required: true, content: { application/merge-patch+json: { schema: *object } } }
      responses: *written
    delete:
      operationId: eraseDocument
      summary: Erase a document, with its history and versions
      parameters: [*ifMatch, *ifNoneMatch]
      responses: *empty

  /v1/docs/{doc}/updates:
    parameters: [*doc]
    post:
      operationId: updateDocument
      tags: [users]
      summary: Apply an update
      parameters: [*idempotencyKey, *ifMatch, *ifNoneMatch]
      requestBody: *barql
      responses: *written

  /v1/docs/{doc}/changes:
    parameters: [*doc]
    get:
      operationId: listChanges
      summary: Follow the changes that match a pattern
      parameters:
        - { <<: *text, name: since, description: A timestamp or a cursor. }
        - { <<: *text, name: path, description: 'A pattern, such as `cards.$card.column`.' }
        - *limit
        - { <<: *header, name: Last-Event-ID }
      responses:
        <<: *error
        '200':
          description: A page, or with `Accept` set so, a stream of events that each have one change.
          content:
            text/event-stream: { schema: *string }
            application/json:
              schema:
                type: object
                required: [changes, cursor, next]
                properties:
                  {
                    changes: { type: array, items: { $ref: '#/components/schemas/Change' } },
                    cursor: *string,
                    next: *maybe,
                  }

  /v1/docs/{doc}/history:
    parameters: [*doc]
    get:
      operationId: getHistory
      summary: List entries as they were sequenced
      parameters: [{ <<: *count, name: from }, { <<: *count, name: to }, *limit, { <<: *flag, name: explain }]
      responses:
        <<: *error
        '200':
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [t, earliest, entries, next]
                properties:
                  t: *integer
                  earliest: *integer
                  next: { type: [integer, 'null'] }
                  entries:
                    type: array
                    items:
                      {
                        type: object,
                        properties:
                          { t: *integer, author: *string, time: *time, barql: *string, effect: *string },
                      }

  /v1/docs/{doc}/log:
    parameters: [*doc]
    get:
      operationId: getLog
      summary: List what a replica replays
      parameters: [{ <<: *count, name: since }]
      responses:
        <<: *error
        '200':
          description: The compacted entries.
          content:
            {
              application/json:
                {
                  schema:
                    {
                      type: object,
                      required: [t, since, entries],
                      properties: { t: *integer, since: *integer, entries: *objects },
                    },
                },
            }

  /v1/docs/{doc}/versions:
    parameters: [*doc]
    get:
      operationId: listVersions
      summary: List the named states
      responses:
        <<: *error
        '200':
          description: All of them.
          content:
            application/json:
              schema:
                {
                  type: object,
                  required: [versions],
                  properties: { versions: { type: array, items: { $ref: '#/components/schemas/Version' } } },
                }

  /v1/docs/{doc}/versions/{name}:
    parameters: [*doc, *name]
    put:
      operationId: nameVersion
      summary: Name a state
      parameters: [*at, *ifNoneMatch]
      responses: { <<: *error, '200': *version, '201': *version }
    get:
      operationId: getVersion
      summary: Read a named state
      parameters: [*ids, *nulls]
      responses: { <<: *error, '200': *version }
    delete: { operationId: deleteVersion, summary: Forget a named state, responses: *empty }

  /v1/docs/{doc}/versions/{name}/restore:
    parameters: [*doc, *name]
    post:
      operationId: restoreVersion
      summary: Replace a document with a named state
      parameters: [*idempotencyKey, *ifMatch, *ifNoneMatch]
      responses: *written

  /v1/docs/{doc}/revoke:
    parameters: [*doc]
    post:
      operationId: revokeEntries
      summary: Run the history again without some entries
      parameters: [*dryRun, *ifMatch]
      requestBody:
        required: true
        content:
          application/json:
            example: { timestamps: [1] }
            schema:
              type: object
              additionalProperties: false
              properties:
                {
                  timestamps: { type: array, items: *integer },
                  author: *string,
                  since: *time,
                  until: *time,
                  from: *integer,
                  to: *integer,
                  sparql: *string,
                  dryRun: { type: boolean },
                }
      responses:
        <<: *error
        '200':
          description: What was revoked, and what that changed.
          content:
            application/json:
              schema:
                {
                  type: object,
                  required: [t, revoked, dropped, droppedCount, reinstated, difference],
                  properties: { t: *integer, dropped: *objects, difference: *string },
                }

  /v1/docs/{doc}/compact:
    parameters: [*doc]
    post:
      operationId: compact
      summary: Compact the log now
      parameters: [*dryRun]
      responses:
        {
          <<: *error,
          '200':
            {
              description: A report.,
              content: { application/json: { schema: { type: object, required: [t, before, after] } } },
            },
        }

  /v1/docs/{doc}/compactions:
    parameters: [*doc]
    get:
      operationId: listCompactions
      summary: List the latest reports of compaction
      responses:
        <<: *error
        '200':
          {
            description: Up to four.,
            content:
              {
                application/json:
                  {
                    schema: { type: object, required: [compactions], properties: { compactions: *objects } },
                  },
              },
          }

  /v1/docs/{doc}/replicas:
    parameters: [*doc]
    get:
      operationId: listReplicas
      summary: List the replicas, and how far each has got
      parameters: [*limit]
      responses:
        <<: *error
        '200':
          {
            description: The connected ones first.,
            content:
              {
                application/json:
                  {
                    schema:
                      { type: object, required: [t, count, replicas], properties: { replicas: *objects } },
                  },
              },
          }

  /v1/docs/{doc}/difference:
    parameters: [*doc]
    get:
      operationId: getDifference
      summary: Compare two states, for showing to a person
      parameters: [{ <<: *at, name: from }, { <<: *at, name: to }]
      responses:
        <<: *error
        '200':
          {
            description: The first changes.,
            content:
              {
                application/json:
                  {
                    schema:
                      {
                        type: object,
                        required: [from, to, changes, changeCount],
                        properties: { changes: *objects },
                      },
                  },
              },
          }

  /v1/docs/{doc}/explain:
    parameters: [*doc]
    post:
      operationId: explain
      summary: Explain an update, or try it as any user
      parameters: [*dryRun, { <<: *text, name: user }, { <<: *text, name: role }, { <<: *text, name: claims }]
      requestBody: *barql
      responses:
        {
          <<: *error,
          '200':
            {
              description: 'Its point updates, or its `error`.',
              content: { application/json: { schema: *object } },
            },
        }

  /v1/docs/{doc}/sparql:
    parameters: [*doc]
    get: { <<: *sparql, operationId: queryDocument, summary: Query a history in SPARQL }
    post:
      {
        <<: *sparql,
        operationId: postQueryOfDocument,
        summary: Query a history in SPARQL,
        requestBody: *query,
      }

  /v1/sparql:
    parameters: [{ <<: *text, name: docs, description: A pattern of names. }]
    get: { <<: *sparql, operationId: queryDocuments, summary: Query several histories in SPARQL }
    post:
      {
        <<: *sparql,
        operationId: postQueryOfDocuments,
        summary: Query several histories in SPARQL,
        requestBody: *query,
      }

  /v1/sparql/vocabulary:
    get:
      operationId: getVocabulary
      summary: Read the vocabulary of the histories
      security: []
      responses: { <<: *error, '200': { description: In Turtle. } }

  /v1/each:
    post:
      operationId: each
      tags: [users]
      summary: Run a view on each of many documents, or as an admin, an update
      parameters: [*after, *limit, *dryRun, { <<: *idempotencyKey, description: Names a migration. }]
      requestBody:
        required: true
        content:
          application/json:
            example: { docs: 'board-*', view: title }
            schema:
              type: object
              required: [docs]
              additionalProperties: false
              properties:
                {
                  docs: *string,
                  view: *string,
                  reduce: *string,
                  update: *string,
                  dryRun: { type: boolean },
                  after: *maybe,
                  limit: *integer,
                }
      responses:
        <<: *error
        '202': *migration
        '200':
          description: Values, a reduced value, a dry run, or a migration that has ended.
          content:
            application/json:
              schema:
                anyOf:
                  - {
                      type: object,
                      required: [values, next],
                      properties:
                        { values: *object, next: *maybe, errors: { $ref: '#/components/schemas/Refusals' } },
                    }
                  - {
                      type: object,
                      required: [value],
                      properties: { value: {}, errors: { $ref: '#/components/schemas/Refusals' } },
                    }
                  - type: object
                    required: [dryRun, applied, refused, differences, refusals, next]
                    properties:
                      {
                        applied: *integer,
                        refused: *integer,
                        differences: *object,
                        refusals: { $ref: '#/components/schemas/Refusals' },
                        next: *maybe,
                      }
                  - $ref: '#/components/schemas/Migration'

  /v1/migrations:
    get:
      operationId: listMigrations
      summary: List the migrations
      responses:
        <<: *error
        '200':
          description: The oldest first.
          content:
            application/json:
              schema:
                {
                  type: object,
                  required: [migrations],
                  properties:
                    { migrations: { type: array, items: { $ref: '#/components/schemas/Migration' } } },
                }

  /v1/migrations/{key}:
    parameters: [*key]
    get:
      operationId: getMigration
      summary: Read a migration's progress, and a page of its refusals
      parameters: [*after, *limit]
      responses: { <<: *error, '200': *migration }

  /v1/migrations/{key}/cancel:
    parameters: [*key]
    post:
      {
        operationId: cancelMigration,
        summary: Stop a migration for good,
        responses: { <<: *error, '200': *migration },
      }

  /v1/webhooks:
    get:
      operationId: listWebhooks
      summary: List the webhooks, and how far behind each is
      responses:
        <<: *error
        '200':
          description: In the order of the settings.
          content:
            application/json:
              schema:
                type: object
                required: [webhooks]
                properties:
                  webhooks:
                    type: array
                    items:
                      type: object
                      required:
                        [
                          name,
                          docs,
                          path,
                          when,
                          host,
                          pending,
                          waitingOutputs,
                          lagSeconds,
                          lastError,
                          documents,
                        ]
                      properties:
                        {
                          name: *string,
                          pending: *integer,
                          waitingOutputs: *integer,
                          lagSeconds: { type: number },
                          lastError: { type: [object, 'null'] },
                          documents: *objects,
                        }

  /v1/webhooks/{name}/rewind:
    parameters: [*name]
    post:
      operationId: rewindWebhook
      summary: Send a webhook its changes again
      parameters:
        - {
            <<: *text,
            name: since,
            required: true,
            example: '0',
            description: 'A time, a timestamp or a cursor.',
          }
        - { <<: *text, name: doc, description: Only this document. }
      responses:
        <<: *error
        '200':
          {
            description: How many documents were rewound.,
            content:
              {
                application/json:
                  { schema: { type: object, required: [documents], properties: { documents: *integer } } },
              },
          }

  /v1/automata:
    get:
      operationId: listAutomata
      summary: List the automata, with what each has found and what it waits for
      responses:
        <<: *error
        '200':
          description: In the order of the settings.
          content:
            application/json:
              schema:
                type: object
                required: [automata]
                properties:
                  automata:
                    type: array
                    items:
                      type: object
                      required:
                        [
                          name,
                          docs,
                          language,
                          warnings,
                          running,
                          timers,
                          violations,
                          errors,
                          stopped,
                          documents,
                        ]
                      properties:
                        {
                          name: *string,
                          language: { enum: [es, daut] },
                          timers: *integer,
                          violations: *integer,
                          errors: *integer,
                          stopped: *integer,
                          documents: *objects,
                        }

  /v1/docs/{doc}/automata:
    parameters: [*doc]
    get:
      operationId: listAutomataOfDocument
      summary: Read the violations, errors, timers and hot states of a document's automata
      parameters: [*limit]
      responses:
        <<: *error
        '200':
          description: Those that have begun their work in the document.
          content:
            application/json:
              schema:
                type: object
                required: [t, automata]
                properties:
                  t: *integer
                  automata:
                    type: array
                    items:
                      type: object
                      required:
                        [name, t, violations, errors, stopped, waitsFor, findings, timers, hot, outboxes]
                      properties:
                        {
                          name: *string,
                          t: *integer,
                          stopped: *maybe,
                          waitsFor: *maybe,
                          findings: *objects,
                          timers: *objects,
                          hot: *objects,
                          outboxes: *objects,
                        }

  /v1/docs/{doc}/automata/try:
    parameters: [*doc]
    post:
      operationId: tryAutomaton
      summary: Run a program over the history, and change nothing
      parameters: [*limit]
      requestBody:
        required: true
        content:
          application/json:
            example:
              { language: daut, source: 'monitor M { set(key) -> error }', inputs: { set: { path: $name } } }
            schema:
              type: object
              description: Either a `name` from the settings, or the other three.
              properties: { name: *string, language: { enum: [es, daut] }, source: *string, inputs: *object }
      responses:
        <<: *error
        '200':
          description: What it emitted, and what it is left waiting for.
          content:
            application/json:
              schema:
                type: object
                required: [earliest, t, complete, warnings, events, outputs, outputCount, timers, hot]
                properties:
                  {
                    t: *integer,
                    complete: { type: boolean },
                    outputs: *objects,
                    outputCount: *integer,
                    events: *object,
                    timers: *objects,
                    hot: *objects,
                  }

  /v1/docs/{doc}/automata/{name}/resume:
    parameters: [*doc, *name]
    post:
      operationId: resumeAutomaton
      summary: Start an automaton that was stopped in this document
      responses:
        <<: *error
        '200':
          description: Whether it had been stopped.
          content:
            application/json:
              schema: { type: object, required: [resumed], properties: { resumed: { type: boolean } } }

  /v1/export:
    get:
      {
        operationId: export,
        summary: Export everything,
        responses:
          { <<: *error, '200': { description: Lines of JSON., content: { application/x-ndjson: {} } } },
      }

  /v1/ws:
    get:
      operationId: openSocket
      summary: Open a websocket, whose first frame has the token
      security: []
      responses: { <<: *error, '101': { description: The socket. } }

  /v1/openapi.json:
    get:
      {
        operationId: describe,
        summary: Read this description,
        security: [],
        responses: { <<: *error, '200': { description: This. } },
      }

  /healthz:
    get: { <<: *open, operationId: health, summary: Ask whether the process lives }

  /readyz:
    get: { <<: *open, operationId: readiness, summary: Ask whether a write would succeed }

  /metrics:
    get:
      {
        operationId: metrics,
        summary: Read the metrics,
        responses: { <<: *error, '200': { description: In the format of OpenMetrics. } },
      }

webhooks:
  changes:
    post:
      summary: What a webhook is sent, signed as the Standard Webhooks specification says
      security: []
      parameters:
        - { <<: *header, name: webhook-id, required: true }
        - { <<: *header, name: webhook-timestamp, required: true }
        - { <<: *header, name: webhook-signature, required: true }
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [changes]
              properties:
                changes: { type: array, items: { $ref: '#/components/schemas/Change' } }
                erased: { type: object, properties: { doc: *string, time: *time } }
                gap: { type: object, properties: { doc: *string, from: *integer, to: *integer } }
      responses: { 2XX: { description: Anything else has the message sent again. } }

components:
  securitySchemes:
    token: { type: http, scheme: bearer, bearerFormat: JWT }
  responses:
    Error:
      description: Nothing was changed, unless the code is `unavailable`.
      content:
        {
          application/json:
            {
              schema:
                {
                  type: object,
                  required: [error],
                  properties: { error: { $ref: '#/components/schemas/Problem' } },
                },
            },
        }
    Written:
      description: The entry is durable.
      headers: { ETag: { schema: *string } }
      content: { application/json: { schema: { type: object, required: [t], properties: { t: *integer } } } }
  schemas:
    Problem:
      type: object
      required: [code, message]
      properties:
        {
          code: *string,
          message: *string,
          line: *integer,
          column: *integer,
          path: *string,
          limit: *string,
          earliest: *integer,
        }
    Refusals:
      type: array
      items:
        {
          type: object,
          required: [doc, error],
          properties: { doc: *string, error: { $ref: '#/components/schemas/Problem' } },
        }
    Change:
      type: object
      required: [doc, t, author, time, path, keys, old, new]
      properties:
        {
          doc: *string,
          t: *integer,
          author: *string,
          time: *time,
          path: *string,
          keys: *object,
          old: {},
          new: {},
        }
    Version:
      type: object
      required: [name, t, time]
      properties: { name: *string, t: *integer, time: *time, state: *object, tree: {} }
    Migration:
      type: object
      required: [key, docs, update, author, began, status, total, applied, refused, waiting]
      properties:
        key: *string
        docs: *string
        update: *string
        author: *string
        began: *time
        status: { enum: [running, done, cancelled] }
        total: { type: [integer, 'null'] }
        applied: *integer
        refused: *integer
        waiting: { type: [object, 'null'] }
        refusals: { $ref: '#/components/schemas/Refusals' }
        next: *maybe
