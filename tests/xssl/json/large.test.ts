import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { parseLargeJson } from '../../../xssl/json/large.ts'
import { parseJson } from '../../../xssl/json/parse.ts'
import { atOnce } from '../../../xssl/runtime/steps.ts'

function outcome(parse: () => unknown) {
  try {
    return JSON.stringify(parse())
  } catch (error) {
    return error.message
  }
}

function expectSame(text: string, step: number) {
  const bytes = Buffer.from(text)
  expect(outcome(() => atOnce(parseLargeJson(bytes, 1e6, step)))).toBe(outcome(() => parseJson(bytes)))
}

test('any text gives what a whole parse gives, wherever it is cut', () => {
  const junk = fc.constantFrom('', '', ',', ']', '}', '[', '{', '"', '\\', ':', '\ufeff', '1')
  const values = fc.array(fc.jsonValue({ maxDepth: 3 }), { minLength: 3 })
  fc.assert(
    fc.property(
      values,
      fc.nat(2),
      fc.integer({ min: 8, max: 90 }),
      fc.nat(),
      junk,
      (all, indent, step, place, added) => {
        const text = JSON.stringify({ all, again: { all } }, null, indent)
        const at = place % (text.length + 1)
        expectSame(text.slice(0, at) + added + text.slice(at), step)
      },
    ),
    { seed: 1, numRuns: 400 },
  )
})

test.each([
  '{"a":[1,2,3,4,5,6,7],"b":2,"a":3}',
  '{"a":[1,2,3,4,5,6,7},"b":2}',
  '{"a":[1,2,3,4,5,6,7,]}',
  '{"a":[1,2,3,4,5,6,7]} 1',
  '{"__proto__":[1,2,3,4,5,6,7,8,9]}',
  `{"a":${'['.repeat(32)}1${']'.repeat(32)}}`,
])('so does %s', (text) => {
  for (let step = 4; step < 20; step++) expectSame(text, step)
})

test('no step parses more than its share', () => {
  const bytes = Buffer.from(JSON.stringify({ a: [{ b: Array(500).fill({ c: 'd,]"' }) }] }, null, 2))
  const parse = vi.spyOn(JSON, 'parse')
  atOnce(parseLargeJson(bytes, 1e6, 200))
  const lengths = parse.mock.calls.map(([text]) => text.length)
  parse.mockRestore()
  expect(Math.max(...lengths)).toBeLessThan(205)
})
