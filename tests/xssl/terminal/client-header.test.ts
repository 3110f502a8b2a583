import { expect, test } from 'vitest'
import { clientIn } from '../../../xssl/cli/revocation/client-header.ts'

test.each([
  ['192.0.2.1', '192.0.2.1'],
  ['198.51.100.7, 192.0.2.1', '192.0.2.1'],
  ['192.0.2.1:4711', '192.0.2.1'],
  ['2001:DB8::1', '2001:db8::1'],
  ['[2001:db8::1]:4711', '2001:db8::1'],
  ['for=198.51.100.7, proto=https;For="[2001:db8::1]:4711";by=_x', '2001:db8::1'],
  ['198.51.100.7, unknown', undefined],
  ['', undefined],
  [undefined, undefined],
])('the client in %j is %s', (value, address) => {
  expect(clientIn('x-client')({ req: { header: () => value } })).toBe(address)
})
