import { expect, test } from 'vitest'
import { CONTEXTS, tag } from 'xttps/contexts'

const text = (bytes) => new TextDecoder().decode(bytes)

test('a tag wraps its context, and has a default', () => {
  expect(text(tag('XSSL:key:id'))).toBe('XCORE:XSSL:key:id:')
  expect(text(tag())).toBe('XCORE:default:')
})

test('no tag is a prefix of another', () => {
  const tags = [undefined, ...Object.keys(CONTEXTS)].map((context) => text(tag(context)))
  for (const one of tags) expect(tags.filter((other) => other.startsWith(one))).toEqual([one])
})

test.each(['XSSL:unknown', 'default', 'toString', '', null])('the unregistered context %j is an error', (context) => {
  expect(() => tag(context)).toThrow(/not a registered context/)
})

test('changing a returned tag does not change the next one', () => {
  tag().fill(0)
  expect(text(tag())).toBe('XCORE:default:')
})
