import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { parseAccess } from 'xttps'
import { alice } from '../../support/endpoints.ts'
import { claims, fileFor, HASH, judgeBy } from './support.ts'

const written = readFileSync(new URL('../../fixtures/access-v1.json', import.meta.url), 'utf8')
const refusal = (message, code = 'POLICY_INVALID') =>
  expect.objectContaining({ code, message: expect.stringContaining(message) })

describe('an access file', () => {
  test.each([
    ['as it is', written],
    ['with a byte-order mark and CRLF', Buffer.from(`\ufeff${written.replaceAll('\n', '\r\n')}`)],
    ['in UTF-16', Buffer.from(`\ufeff${written}`, 'utf16le')],
    [
      'with other case and stray spaces',
      written.replace('"GET /orders/:id"', '" get \\t/orders/:id "').replace('shop/*"', 'shop/* "'),
    ],
  ])('is read %s', (_, file) => {
    const judge = judgeBy(file, claims('k8s/shop/cart'))
    expect(['GET /orders/7', 'GET /health', 'DELETE /orders/7'].map((request) => judge(request))).toEqual([
      'shop',
      'plain',
      undefined,
    ])
    expect(parseAccess(file).mode).toBe('enforce')
  })

  const rule = fileFor(['GET /a']).rules[0]
  test.each([
    [{ rules: [] }, 'lacks the member "version"'],
    [{ version: 2 }, '/version must be 1'],
    [{ version: 1, deny: [] }, 'unknown member "deny"'],
    [{ version: 1, mode: 'audit' }, '/mode must be one of'],
    [{ version: 1, mode: undefined }, '/mode must be one of'],
    [{ version: 1, plain: ['TCP'] }, '/plain/0 is "TCP"'],
    [{ version: 1, rules: [rule, rule] }, '/rules/1/name is taken'],
    [{ version: 1, rules: [{ ...rule, name: 'plain' }] }, '/rules/0/name is taken'],
    [{ version: 1, rules: [{ ...rule, name: 'a"\n' }] }, '/rules/0/name must begin'],
    [fileFor([]), '/rules/0/allow must have at least 1'],
    [fileFor(['GET /a'], {}), '/rules/0/who must have at least 1'],
    [fileFor(['GET /a'], new Map([['role', 'admin']])), '/rules/0/who must be of type object'],
    [fileFor(['GET /a'], { role: undefined, subject: '*' }), '/rules/0/who/role must be of type'],
    [fileFor(['GET /a'], { roles: 'admin' }), 'unknown member "roles"'],
    [fileFor(['GET /a'], { role: [] }), '/rules/0/who/role must have at least 1'],
    [fileFor(['GET /a'], { role: '*' }), 'only a subject may'],
    [fileFor(['GET /a'], { subject: ' ' }), 'cannot be a subject'],
    [fileFor(['GET /a'], { root: 'Acme' }), 'must be the identity hash'],
    [{ version: 1, tests: [{ peer: {} }] }, '/tests/0 tests nothing'],
    [{ version: 1, tests: [{ peer: {}, deny: ['* /a'] }] }, 'must name one method'],
    ['{ "version": 1, "plain": [], "plain": ["* /*"] }', 'repeats the member "plain"'],
  ])('is refused as %j', (file, message) => {
    expect(() => parseAccess(file)).toThrow(refusal(message))
  })

  test.each([
    ['/orders', 'must be a method and a path'],
    ['GET orders', 'must be a method and a path'],
    ['GET /a b', 'must be a method and a path'],
    ['GET /a\u200b', 'must be a method and a path'],
    ['TCP /a', 'unknown method'],
    ['GTE /a', 'unknown method'],
    ['GET,POST /a', 'unknown method'],
    ['GET /a?b=1', 'can match nothing'],
    ['GET /a/{id}', 'can match nothing'],
    ['GET /a/../b', 'can match nothing'],
    ['GET //a', 'can match nothing'],
    ['GET /a%2Fb', 'can match nothing'],
    ['* /.well-known/xttps-gateway/*', 'can match nothing'],
    ['GET /*/a', 'only as its last segment'],
    ['GET /a*', 'only as its last segment'],
    ['GET /:id.json', 'as a whole segment'],
    [`GET ${'/a'.repeat(33)}`, 'more than 32 segments'],
  ])('may not hold the pattern %j', (pattern, message) => {
    expect(() => parseAccess(fileFor([pattern]))).toThrow(refusal('/rules/0/allow/0'))
    expect(() => parseAccess(fileFor([pattern]))).toThrow(refusal(message))
  })

  test('is told from a certificate', () => {
    expect(() => parseAccess(alice.chain)).toThrow(refusal('Give an access file', 'WRONG_FILE_KIND'))
  })

  test('has limits', () => {
    const rules = (length) => Array.from({ length }, (_, at) => ({ ...rule, name: `r${at}` }))
    expect(parseAccess({ version: 1, rules: rules(5000) }).mode).toBe('enforce')
    expect(() => parseAccess({ version: 1, rules: rules(5001) })).toThrow(refusal('at most 5000'))
    expect(() => parseAccess(written + ' '.repeat(2 ** 20))).toThrow(refusal('larger than', 'LIMIT_EXCEEDED'))
    const tests = Array(11).fill({ peer: null, deny: Array(1000).fill('GET /a') })
    expect(() => parseAccess({ version: 1, tests })).toThrow(refusal('more than 10000 requests'))
  })
})

describe('its tests', () => {
  const file = { ...fileFor(['GET /a', 'TCP'], { role: 'dba', issuer: HASH }), plain: ['GET /health'], mode: 'report' }
  const peer = { roles: ['dba'], issuer: HASH }

  test('pass for peers, and for a caller without a certificate', () => {
    const tests = [
      { peer, allow: ['GET /a', 'TCP', 'GET /health'], deny: ['GET /b', 'GET /b/../a'] },
      { peer: { role: 'dba', root: HASH, issuer: 'cd'.repeat(32) }, deny: ['GET /a'] },
      { peer: null, allow: ['GET /health'], deny: ['GET /a', 'TCP'] },
    ]
    expect(parseAccess({ ...file, tests }).mode).toBe('report')
  })

  test('keep the file from being taken, in the mode report too', () => {
    const failing = (test) => () => parseAccess({ ...file, tests: [{ peer, ...test }] })
    expect(failing({ allow: ['GET /b'] })).toThrow(refusal('/tests/0/allow/0 allows "GET /b", but no rule does.'))
    expect(failing({ deny: ['GET /a', 'TCP'] })).toThrow(
      refusal('but "only" allows it. `xttps access test` lists 1 more.'),
    )
  })
})
