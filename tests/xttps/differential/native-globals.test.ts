import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { carriersLikePlainHttp } from './carriers.ts'
import { DIFFERENCES } from './compare.ts'

carriersLikePlainHttp(false)

test('the manual repeats each difference that stays', () => {
  const manual = readFileSync('docs/guides/client.md', 'utf8')
  expect(Object.keys(DIFFERENCES).filter((difference) => !manual.includes(difference))).toEqual([])
})
