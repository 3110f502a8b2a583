import { existsSync, readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { canonicalize } from '../../../xssl/json/canonical.ts'
import { parseJson } from '../../../xssl/json/parse.ts'
import { decodeText, printable } from '../../../xssl/json/text.ts'
import { errorOf, outcomeOf } from '../../support/verdict.ts'

const VECTORS = new URL('../../../../shared/public-vectors/jcs/', import.meta.url)
const canonical = (value: unknown) => Buffer.from(canonicalize(value)).toString()

describe('canonical JSON', () => {
  const names = ['arrays', 'french', 'structures', 'unicode', 'values', 'weird']
  test.skipIf(!existsSync(VECTORS)).each(names)('gives the RFC 8785 vector %s (needs ../shared)', (name) => {
    const input = parseJson(readFileSync(new URL(`input/${name}.json`, VECTORS)))
    const hex = readFileSync(new URL(`outhex/${name}.txt`, VECTORS), 'utf8').replace(/\s/g, '')
    expect(Buffer.from(canonicalize(input)).toString('hex')).toBe(hex)
  })

  test('sorts members by code unit, numeric names included', () => {
    expect(canonical({ 10: 1, 9: 2, '\uffff': 3, '😀': 4, B: 5, a: undefined })).toBe(
      '{"10":1,"9":2,"B":5,"😀":4,"\uffff":3}',
    )
  })

  test('writes numbers as ECMAScript does', () => {
    expect(canonical([-0, 1e21, 1e-7, 4.5])).toBe('[0,1e+21,1e-7,4.5]')
  })

  test('keeps a member named __proto__', () => {
    expect(canonical(parseJson('{"__proto__":{"a":1}}'))).toBe('{"__proto__":{"a":1}}')
  })

  test.each([
    [NaN],
    [Infinity],
    [1n],
    [new Date(0)],
    [new Map()],
    [new Uint8Array(1)],
    [[undefined]],
    ['\ud800'],
    [{ '\udc00': 1 }],
  ])('refuses %o, which has no JSON form', (value) =>
    expect(outcomeOf(() => canonicalize(value))).toBe('INVALID_ARGUMENT'),
  )

  test('refuses a cycle', () => {
    const cycle: unknown[] = []
    cycle.push(cycle)
    expect(outcomeOf(() => canonicalize(cycle))).toBe('LIMIT_EXCEEDED')
  })
})

describe('strict parsing', () => {
  test.each([
    ['{"a":1,"a":2}', 'repeats the member "a" at line 1, column 8'],
    ['{"a":1,\r\n "\\u0061":2}', 'repeats the member "a" at line 2, column 2'],
    ['[{"a":{"a":"a"}},{"b":{"c":1},"b":[]}]', 'repeats the member "b" at line 1, column 31'],
    ['{"a":1,}', 'comma too many before the bracket at line 1, column 8'],
    ['{\n// note\n}', 'comment at line 2, column 1'],
    ['{“a”:1}', 'curly quote at line 1, column 2'],
    ['{"a":"x\ny"}', 'broken string at line 1, column 6'],
    ['{"a":[1', 'ends too early'],
    ['{} {}', 'second document at line 1, column 4'],
    [' ', 'empty'],
    ['"\\ud800"', 'surrogate'],
    ['{"\\udc00":1}', 'surrogate'],
    ['1e999', 'out of range'],
  ])('refuses %j and says where', (text, message) => {
    expect(errorOf(() => parseJson(text))).toMatchObject({
      code: 'MALFORMED',
      message: expect.stringContaining(message),
    })
  })

  test('is not misled by colons, brackets and escapes in strings', () => {
    const value = { 'a:\\': '":[[{', b: '\\' }
    expect(parseJson(JSON.stringify(value), { maxDepth: 1 })).toEqual(value)
  })

  test('never quotes a value, which may be a key', () => {
    expect(errorOf(() => parseJson('{"private_key": SECRET}')).message).not.toContain('SECRET')
  })

  test.each([
    [1, 'ok'],
    [1 + 1 / 32, 'LIMIT_EXCEEDED'],
    [10, 'LIMIT_EXCEEDED'],
  ])('at %d times the limits of depth and size gives %s', (factor, expected) => {
    expect(outcomeOf(() => parseJson('['.repeat(32 * factor) + ']'.repeat(32 * factor)))).toBe(expected)
    expect(outcomeOf(() => parseJson('0'.padEnd(1_048_576 * factor)))).toBe(expected)
  })

  test('reads back whatever it canonicalised', () => {
    const property = fc.property(fc.jsonValue({ maxDepth: 5 }), (value) => {
      expect(canonical(parseJson(canonicalize(value)))).toBe(canonical(value))
    })
    fc.assert(property, { seed: 1 })
  })

  test('throws only its own errors', () => {
    const tokens = fc.array(fc.constantFrom(...'{}[]:,"\\ a1-', '"a"', 'null', '\\u')).map((parts) => parts.join(''))
    const property = fc.property(fc.oneof(tokens, fc.uint8Array()), (input) => {
      expect(outcomeOf(() => parseJson(input))).toMatch(/^(ok|MALFORMED)$/)
    })
    fc.assert(property, { seed: 1, numRuns: 2000 })
  })
})

describe('text', () => {
  const text = '{"é":"😀"}\r\n'
  test.each([
    ['UTF-8 with a BOM', Buffer.from(`\ufeff${text}`)],
    ['UTF-8 with two BOMs', Buffer.from(`\ufeff\ufeff${text}`)],
    ['UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['UTF-16LE without a BOM', Buffer.from(text, 'utf16le')],
    ['UTF-16BE without a BOM', Buffer.from(text, 'utf16le').swap16()],
    ['a string with a BOM', `\ufeff${text}`],
  ])('decodes %s', (_, input) => expect(decodeText(input)).toBe(text))

  test('refuses a legacy code page instead of guessing', () => {
    expect(errorOf(() => decodeText(Buffer.from('"é"', 'latin1'))).message).toContain('Save it as UTF-8')
  })

  test('escapes what could steer a terminal', () => {
    expect(printable('é\x1b[2J\u202e\x9b\n😀\u{e0041}')).toBe('é\\u001b[2J\\u202e\\u009b\\u000a😀\\u{e0041}')
  })
})
