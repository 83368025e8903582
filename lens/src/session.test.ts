import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Session } from './session.js'
import { runOver } from './stages.js'

const lines = (...messages) => messages.map((message) => ({ message }))

/** Runs paragraphs one after another, each on what the last has left. */
function run(entries, ...paragraphs) {
  const printed = []
  const session = new Session({
    print: (line) => printed.push(line),
    warn: (it) => printed.push(`warning: ${it}`),
  })
  for (const paragraph of paragraphs) entries = runOver(session.load(paragraph), entries)
  return { printed, entries }
}

test('match adds a field for each group that took part, with its type', () => {
  const { entries, printed } = run(
    [...lines('sold 3 at 31/Jan/2026:10:00:00 +0100', 'sold x', 'sold y', '(?<a:B>)'), { n: 1 }, 'bare'],
    String.raw`
      match("sold (?<n:Number>\\w+)( at (?<at:Date[dd/MMM/yyyy:HH:mm:ss Z]>.*))?")
      match("(?i)^(?<verb>SOLD) 3"); match(/(?<initial>.)/g, "verb"); match("\\(\\?[(?<a:B>](?<rest:String>.)")`,
  )
  assert.deepEqual(entries.map((entry) => ({ ...entry, message: 0 })).slice(0, 5), [
    { message: 0, n: 3, at: Date.parse('2026-01-31T09:00:00Z'), verb: 'sold', initial: 's' },
    { message: 0 },
    { message: 0 },
    { message: 0, rest: 'a' },
    { message: 0, n: 1 },
  ])
  assert.match(printed.join('\n'), /^warning: "x" does not have the type of `n`[^\n]*$/)
})

test('a pattern keeps a single backslash, and may be matched in a nested field', () => {
  const script = String.raw`
    match("\b(?<n:Number>\d+)\.\t\"\\s", "a.b")
    when(e.n) { print(e.n, match('(?<w>\w)', [{ message: '-d' }]), 'd'.match("\d").index) }`
  assert.deepEqual(run([{ a: { b: 'x1.\t" 23.\t" ' } }, { a: null }], script).printed, [
    '23 [{"message":"-d","w":"d"}] 0',
  ])
})

test('a date with no offset is in UTC, wherever the machine is', (t) => {
  const zone = process.env.TZ
  t.after(() => (zone ? (process.env.TZ = zone) : delete process.env.TZ))
  process.env.TZ = 'Asia/Tokyo'
  const script = `match("(?<a:Date[yyyy-MM-dd'T'HH:mm:ss.SSS]>.*)"); match("(?<b:Date>.*)"); when(e.a e.b) { print(e.a, e.b) }`
  assert.deepEqual(run(lines('1970-01-01T00:00:01.500'), script).printed, ['1500 1500'])
})

test('a section runs on the entries that have what it needs', () => {
  const entries = () => [{ a: 0 }, { a: false, b: null }, { c: { d: 5 } }]
  const count = (section) => run(entries(), `var n = 0, least = 4; ${section} after { print(n) }`).printed[0]
  const cases = {
    'when(e) { n++ }': 3,
    'when(e.a) { n++ }': 2,
    'when(e.a e.b) { n++ }': 1,
    'process(it) when(it.a, it["b"]) { n++ }': 1,
    'when(e.c.d) { n++ }': 1,
    'when(least < Math.abs(e.c?.d)) { n++ }': 1,
    'process(e) { n++ }': 3,
    'process(e) { n += 1 + 0 * e.a }': 2,
    'process(e) { e.x = 1; n += e.x; delete e.y; [{}].map((e) => e.z) }': 3,
    'process(e) { e.b = e.b + 1; n++ }': 1,
    'process(e) { n += 1 + 0 * (e.a ?? e.c?.d ?? 0) }': 3,
    'when(e) { /* } */ n += "}".length + `${{ a: 0 }.a}`.search(/0}?/) } // }\n': 3,
  }
  for (const [section, expected] of Object.entries(cases))
    assert.equal(count(section), `${expected}`, section)
})

test('return removes, replaces and inserts, and each entry goes all the way before the next starts', () => {
  const script = `
    when(e.n) { print('in', e.n); if (e.n === 1) return; if (e.n === 2) return [{ n: 20 }, { n: 21 }]; [0].map(() => { return 0 }) }
    after { return { n: 9 } }
    when(e.n) { print('out', e.n); if (e.n === 21) return null }
    after { print('end') }`
  const { printed, entries } = run([{ n: 1 }, { n: 2 }, { n: 3 }], script)
  assert.equal(printed.join(), 'in 1,in 2,out 20,out 21,in 3,out 3,out 9,end')
  assert.deepEqual(entries, [{ n: 20 }, { n: 3 }, { n: 9 }])
})

test('a variable is set when the first entry reaches it, and one that is declared again is another', () => {
  const script = `
    var total = 0; when(e.n) { total += e.n } after { print(total) }
    rewind()
    var half = total / 2; var total = 0; when(e.n) { total += Math.sign(e.n - half) } after { print(half, total) }`
  assert.deepEqual(run([{ n: 1 }, { n: 2 }, { n: 7 }], script).printed, ['10', '5 -1'])
  assert.deepEqual(run([], script).printed, ['0', '0 0'])
})

test('each use of a lens has its own variables, and lenses nest and recur', () => {
  const skip = 'lens skip(n) { lens drop() { when(e) { if (n-- > 0) return } } drop() } skip(1); skip(2)'
  assert.deepEqual(run(lines('a', 'b', 'c', 'd'), skip).entries, lines('d'))

  const outline = `
    outline('')
    lens outline(indent) { when(e.name) { print(indent + e.name) } when(e.parts) { outline(indent + '-', e.parts) } }`
  const tree = [{ name: 'a', parts: [{ name: 'b', parts: [{ name: 'c' }] }, { name: 'd' }] }]
  assert.deepEqual(run(tree, outline).printed, ['a', '-b', '--c', '-d'])

  const sieve = `
    after { return Array.from({ length: 12 }, (_, n) => ({ n: n + 2 })) }
    lens sieve() { var prime; when(e.n) { if (!prime) print(prime = e.n); if (e.n % prime === 0) return } sieve() }
    sieve()`
  assert.equal(run([], sieve).printed.join(), '2,3,5,7,11,13')
})

test('group gathers the entries that match under the last one that did not', () => {
  const { entries, printed } = run(
    lines('a', ' 1', ' 2', 'b'),
    'group("^\\\\s")',
    'when(e.group) { print(e.message, match("(?<n:Number>\\\\d)", e.group).map(({ n }) => n)) }',
  )
  assert.deepEqual(printed, ['a [1,2]', 'b []'])
  assert.equal(entries.length, 2)
})

test("a later paragraph has an earlier one's entries, variables, functions and lenses", () => {
  const { printed } = run(
    lines('a', 'b'),
    'let seen = 0; function loud(s) { return s.toUpperCase() } lens count() { when(e) { e.at = seen++ } } count()',
    'count(); when(e.at) { print(loud(e.message), e.at) }',
    'lens rewind() { after { print("mine", seen += 10) } } rewind()',
    'after { for (key in { a: 1 }) print(key, seen, new Map([["k", 1]])) }',
  )
  assert.deepEqual(printed, ['A 2', 'B 3', 'mine 14', 'a 14 {"k":1}'])
})

test('an error says where it is', () => {
  const errors = {
    'when(e) {\n  print(1 +) }': /^line 2, column 12: Unexpected token$/,
    'var a\n  if (a) print(a)': /^line 2, column 3: expected `process`, `when`/,
    'lens open() {': /^line 1, column 14: the script ends here/,
    'process { }': /^line 1, column 9: expected a name for the entry/,
    'when(e.a) { } else { }': /^line 1, column 15: a section has no `else`/,
    'when(e) { return e.n > 0 }': /false is not an entry.*, on the entry \{"message":"a"\}$/,
    'match("(?<at:Date[%Y-%m]>.*)")': /is not a format such as/,
    'when(true) {}': /must name its entry/,
    '\nprint("hello")': /^in the section at line 2: `print` is not a lens/,
    '\nmissing()': /^in the section at line 2: missing is not defined/,
    'match("a")\nmatch("(")': /^in the section at line 2: Invalid regular expression/,
    'match("(?<a:Money>.)")': /there is no type `Money`/,
    'lens inner() {\n when(e) { e.a.b } }\nwhen(e) { inner([e]) }': /^in the section at line 2: Cannot read/,
    'when(e) { rewind() }': /`rewind` takes an array of entries last/,
    'lens deep() { deep() } deep()': /Maximum call stack/,
  }
  for (const [script, message] of Object.entries(errors))
    assert.throws(() => run(lines('a'), script), { message }, script)
})
