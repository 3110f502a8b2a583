import { expect, test } from 'vitest'
import { blankComments } from '../../../xssl/json/comments.ts'

test('a megabyte of unclosed strings and comments is no trouble', () => {
  for (const piece of ['"\\', '\\"', '/* ', ', ', ' ', '"a']) {
    const text = `,"${piece.repeat(500_000)}`
    expect(blankComments(text).length + blankComments(text.slice(2)).length).toBe(2 * text.length - 2)
  }
})
