import { expect, test } from 'vitest'
import { refusal } from '../../../xssl/enrolment/exchange.ts'

test("a proxy's 407 is blamed on its password, and not on the service's URL", () => {
  const messageOf = (status) => refusal({ address: 'http://localhost/enroll', status, body: new Uint8Array() }).message
  expect(messageOf(407)).toMatch(/answered 407.*password in the proxy's URL/)
  expect(messageOf(404)).toMatch(/answered 404.*service's URL/)
})
