import { inspect } from 'node:util'
import { expect, test } from 'vitest'
import { proxyFor } from '../../../xssl/service-io/proxy.ts'

// tests/system/deploy/forward-proxy.test.ts holds the rest to curl itself.
test.each([
  ['http://ca.test', { HTTP_PROXY: 'a:1', HTTPS_PROXY: 'b:1' }, 'http://a:1'],
  ['http://ca.test', { HTTP_PROXY: 'a:1', REQUEST_METHOD: 'GET' }, undefined],
  ['https://ca.test', { HTTP_PROXY: 'a:1', HTTPS_PROXY: 'https://b:1' }, 'https://b:1'],
  ['https://ca.test', { http_proxy: 'a:1' }, undefined],
  ['http://ca.test', { http_proxy: 'me:1@a' }, 'http://a:1080'],
  ['http://ca.test', { http_proxy: 'a:80' }, 'http://a'],
  ['ws://ca.test', { http_proxy: 'a:1', https_proxy: 'b:1' }, 'http://a:1'],
  ['wss://ca.test', { http_proxy: 'a:1', https_proxy: 'b:1' }, 'http://b:1'],
  ['xttps://ca.test:8088', { http_proxy: 'a:1', https_proxy: 'b:1' }, undefined],
  ['xttps://ca.test:8088', { ALL_PROXY: 'c:1' }, 'http://c:1'],
  ['http://x.ca.test', { http_proxy: 'a:1', NO_PROXY: 'other.test, *.CA.test' }, undefined],
  ['http://ca.test', { http_proxy: 'a:1', NO_PROXY: 'ca.test:80' }, undefined],
  ['http://ca.test:8700', { http_proxy: 'a:1', NO_PROXY: 'ca.test:80' }, 'http://a:1'],
  ['http://[::1]:8700', { http_proxy: 'a:1', NO_PROXY: 'localhost,0:0::1' }, undefined],
  ['http://[::1]:8700', { http_proxy: 'a:1', NO_PROXY: '[::1]:8700' }, undefined],
  ['http://[fd00::1]', { http_proxy: 'a:1', NO_PROXY: 'fc00::/7' }, undefined],
  ['http://[fd00::1]', { http_proxy: 'a:1', NO_PROXY: 'fc00::/8,0.0.0.0/0,::/999' }, 'http://a:1'],
  ['http://ca.test', { http_proxy: 'socks5://a:1', NO_PROXY: 'ca.test' }, undefined],
  ['http://ca.test', { http_proxy: 'a:1', https_proxy: 'socks5://a:1' }, 'http://a:1'],
])('%s under %j goes through %s', (url, env, origin) => {
  expect(proxyFor(new URL(url), env)?.origin).toBe(origin)
})

test.each(['socks5://me:hunter2@a:1', 'http://me:hunter2@a:port'])('%s is refused without being shown', (value) => {
  const hidden = expect.toSatisfy(
    (error) => error.message.startsWith('HTTP_PROXY') && !inspect(error).includes('hunter2'),
  )
  expect(() => proxyFor(new URL('http://ca.test'), { HTTP_PROXY: value })).toThrow(hidden)
})

test.each([
  ['ann:p%40ss', 'ann:p@ss'],
  ['CORP\\ann:pw', 'CORP\\ann:pw'],
  ['ann:50%', 'ann:50%'],
  ['ann:p%E4ss', 'ann:p\xe4ss'],
  ['ann:ä', 'ann:\xc3\xa4'],
  ['ann:12/a#b?c@d', 'ann:12/a#b?c@d'],
  ['ann', 'ann:'],
  [':pw', ':pw'],
])('the credentials %s are sent as their bytes, and are never taken for the host', (written, meant) => {
  for (const scheme of ['http://', '']) {
    expect(proxyFor(new URL('http://ca.test'), { http_proxy: `${scheme}${written}@a:1` })).toEqual({
      origin: 'http://a:1',
      headers: { 'proxy-authorization': `Basic ${btoa(meant)}` },
    })
  }
})

test('a Windows user without a proxy after it is not taken for one', () => {
  expect(() => proxyFor(new URL('http://ca.test'), { http_proxy: 'http://CORP\\ann:pw' })).toThrow(/must be a URL/)
})
