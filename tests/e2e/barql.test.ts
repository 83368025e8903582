// TypeScript's BarQL against the shared vectors, and against Rust's on seeded random programs.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { evaluate } from '../../web-client/src/barql/eval.ts'
import { fromPlain, toJson } from '../../web-client/src/barql/json.ts'
import { parse } from '../../web-client/src/barql/parse.ts'
import { print } from '../../web-client/src/barql/print.ts'
import { isExtended } from '../../web-client/src/barql/program.ts'
import { fromTree, toTree, valueToTree } from '../../web-client/src/barql/tree.ts'
import { built, root } from '../support/server.ts'

/** As in tests/src/random/extended.rs. */
const VARIABLES = { user: 'a', now: 7, t: 1 }

const read = (name) => JSON.parse(readFileSync(`${root}/tests/${name}`, 'utf8'))

function outcome(run, show = valueToTree) {
  try {
    return show(run())
  } catch (error) {
    return error.code ?? assert.fail(error)
  }
}

test('every vector passes', () => {
  for (const { program, input, output, tree, error, replay } of [
    ...read('vectors.json'),
    ...read('text-vectors.json'),
  ]) {
    const run = () => evaluate(parse(program), fromPlain(input), replay === true, VARIABLES)
    assert.equal(outcome(run, toJson), error ?? toJson(fromPlain(output)), program)
    if (tree) assert.equal(outcome(run), JSON.stringify(tree), program)
  }
})

test('a syntax error reads as it does in Rust', () => {
  for (const { program, message } of read('syntax-errors.json'))
    assert.throws(() => parse(program), { message })
})

test('a comment ends with any kind of line end', () => {
  for (const end of ['\n', '\r\n', '\r'])
    assert.equal(toTree(parse(`a := 1 # first${end}; b := 2`)), toTree(parse('a := 1; b := 2')))
})

test('Rust and TypeScript agree on random programs', () => {
  const count = 30_000 * Number(process.env.LAASIE_SEED_FACTOR ?? 1)
  const lines = execFileSync(built('examples/cases'), [String(count)], {
    encoding: 'utf8',
    maxBuffer: 1 << 30,
  })
    .trim()
    .split('\n')
  assert.equal(lines.length, count)
  for (const { seed, text, syntax, printed, tree, isExtended: is, input, strict, replay } of lines.map(
    (line) => JSON.parse(line),
  )) {
    const about = `seed ${seed}: ${text} on ${input}`
    if (syntax) {
      assert.throws(() => parse(text), { code: 'syntax', line: syntax[0], column: syntax[1] }, about)
      continue
    }
    const [program, state] = [parse(text), fromTree(JSON.parse(input)).value]
    assert.deepEqual(
      [program, parse(printed), fromTree(JSON.parse(tree))].map(toTree),
      [tree, tree, tree],
      about,
    )
    assert.deepEqual([toTree(parse(print(program))), isExtended(program)], [tree, is], about)
    assert.deepEqual(
      [false, true].map((mode) => outcome(() => evaluate(program, state, mode, VARIABLES))),
      [strict, replay],
      about,
    )
  }
})
