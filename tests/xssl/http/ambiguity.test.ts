import { expect, test } from 'vitest'
import { ambiguityIn, ambiguityInHost, ambiguityInTarget } from '../../../xssl/http/ambiguity.ts'

const raw = (lines: string) => lines.split('\n').flatMap((line) => line.split(/(?<=.): /))

test('a target has one reading only if it is a path without steps', () => {
  const plain = ['/', '/a//b', '/a..b/...', '/.well-known/x', '/@scope%2fname', '/100%25', '/a;b', '/a?b=/../#\\']
  expect(plain.filter(ambiguityInTarget)).toEqual([])
  const steps = ['..', '.', '%2e%2E', '.%2e', '..;x', '..%3b', '..%00', 'b%2f..', '..%5cb', '%25%32e%25252e']
  const odd = ['', '*', '//', '//host/a', 'http://host/a', '/\\host', '/a#b', '/a/..', '/a/..?b']
  expect([...odd, ...steps.map((step) => `/a/${step}/c`)].filter((target) => !ambiguityInTarget(target))).toEqual([])
})

test('a step is found where only a URL that is made of the decoded path has one', () => {
  const steps = ['.%09./b', '..%0a/b', '%0D../b', '.%2509./b', '.%2%09e/b', '..%20', '..%01', '..%3fb', '..%23b']
  expect(steps.filter((step) => !ambiguityInTarget(`/a/${step}`))).toEqual([])
  expect(['/a/..%20b', '/a/b%09c', '/a/b%3f..', '/a/%20'].filter(ambiguityInTarget)).toEqual([])
})

test('what clients and proxies really send has one reading', () => {
  const heads = [
    ...['Host: api.test', 'HOST: my_backend:8080', 'Host: [::1]:80', 'Host: 10.0.0.1', 'Host: ', 'Accept: */*'],
    'Host: a\nX-Forwarded-Host: a.test, b.test:8443\nX-Forwarded-Proto: https,http\nX-Forwarded-Port: 443',
    'Forwarded: for="[::1]:4711";host="a.test:443";proto=https, for=_hidden;Host=b.test;sig=a/b==',
    ':authority: api.test\n:scheme: https\n:path: /a?b',
  ]
  expect(heads.filter((head) => ambiguityInHost(raw(head)))).toEqual([])
})

test.each([
  ...['a/secret?', 'a#', 'a?', 'a\\b', 'a@b', 'a, b', 'a%2fb', 'a:80/b', '[', 'é'].map((host) => `Host: ${host}`),
  ...['a/secret?', '', ',', 'a, b/c'].map((host) => `X-Forwarded-Host: ${host}`),
  ...['host=a/b', 'host=""', 'host="a,/b"', 'for="host=a/b"', 'proto="http://a/b?"'].map((is) => `Forwarded: ${is}`),
  ...['Proto', 'Protocol', 'Scheme'].map((name) => `X-Forwarded-${name}: http://a/secret?`),
  ...['Host: a\nhost: a', 'X_Forwarded_Host: a/b', 'X-Forwarded-Port: 80/b?', ':authority: a/b', ':scheme: a/b'],
])('%j could lead to another URL', (head) => {
  expect(ambiguityInHost(raw(head))).toMatch(/header/)
})

test.each([
  [999, null, false],
  [1000, null, true],
  [50, 50, true],
  [5000, 0, false],
])('of %i headers, where the server keeps %s, some may be lost: %s', (count, maxHeadersCount, isLost) => {
  const request = { url: '/', rawHeaders: Array(2 * count).fill('a'), socket: { server: { maxHeadersCount } } }
  expect(ambiguityIn(request)).toBe(isLost ? 'it has too many headers' : undefined)
})
