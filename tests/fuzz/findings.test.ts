// What the fuzzer has found, and its kin. Each input is so long that quadratic code would outlast the test's timeout.
import { expect, test } from 'vitest'
import { normalizeServiceUrl } from '../../xssl/certificate/issuing.ts'
import { parseTarget } from '../../xttps/client/target.ts'

const SLASHES = '/'.repeat(1_000_000)

test('a run of slashes is refused as a URL, and credentials stay out of the message', () => {
  expect(() => parseTarget(`1:${SLASHES}`)).toThrow(/is not a URL/)
  expect(() => parseTarget('https://ann:p@ss\nword@[bad/')).toThrow(/^https:\/\/\[bad\/ is not a URL/)
})

test("a service's URL loses the slashes at its end, and keeps those within", () => {
  expect(normalizeServiceUrl(`http://pki.test${SLASHES}a//`) === `http://pki.test${SLASHES}a`).toBe(true)
})
