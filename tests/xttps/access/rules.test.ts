import { describe, expect, test } from 'vitest'
import { claims, fileFor, HASH, judgeBy } from './support.ts'

describe('a pattern', () => {
  test.each([
    [
      'GET /orders',
      ['GET /orders', 'HEAD /orders', 'get /orders', 'GET /orders?page=2/../x'],
      ['POST /orders', 'GET /orders/', 'GET /Orders', 'GET /orders/7', 'GET /%6Frders', 'TCP'],
    ],
    ['HEAD /orders', ['HEAD /orders'], ['GET /orders']],
    [
      'GET /orders/:id',
      ['GET /orders/7', 'GET /orders/a..b', 'GET /orders/100%25'],
      ['GET /orders/', 'GET /orders/7/', 'GET /orders/7/items', 'GET /orders/7;x'],
    ],
    ['* /v1/*', ['PUT /v1/a', 'BREW /v1/a/b', 'GET /v1/', 'GET /v1/a;b'], ['GET /v1', 'GET /v10/a', 'GET /']],
    ['GET /:shop/orders/*', ['GET /a/orders/7'], ['GET /a/orders', 'GET /a/b/orders/7']],
    ['GET /', ['GET /', 'GET /?a'], ['GET /a']],
    ['GET /café', ['GET /caf%C3%A9', 'GET /caf%c3%a9'], ['GET /cafe']],
    ['* /*', ['GET /', 'DELETE /a/b'], ['TCP']],
    ['tcp', ['TCP'], ['GET /']],
  ])('%s', (pattern, allowed, refused) => {
    const judge = judgeBy(fileFor([pattern]))
    expect(allowed.filter((request) => !judge(request))).toEqual([])
    expect(refused.filter((request) => judge(request))).toEqual([])
  })

  const steps = ['..', '.', '..;x', '.;', '%2e%2E', '.%2e', '%252e%252e', '%2e%2e%3b', '..%00']
  const separators = ['a%2fb', 'a%2Fb', 'a%5cb', 'a\\b', 'a%252fb', 'a%255Cb', 'a%25%32%66b']
  test.each([...steps, ...separators])('is passed by the segment %s only if it is /*', (segment) => {
    const request = `GET /v1/${segment}`
    expect(judgeBy(fileFor(['GET /v1/*', 'GET /v1/:id', 'GET /:any/*', 'POST /*']))(request)).toBeUndefined()
    expect(judgeBy(fileFor(['GET /*']))(request)).toBe('only')
  })

  test('is passed by a forwarded host that holds a path only if it is /*', () => {
    const header = ['x-forwarded-host', 'api.test/admin?']
    expect(judgeBy(fileFor(['GET /v1/*']))('GET /v1/a', ...header)).toBeUndefined()
    expect(judgeBy(fileFor(['GET /*']))('GET /v1/a', ...header)).toBe('only')
  })

  test("never matches the gateway's own paths", () => {
    const judge = judgeBy(fileFor(['* /*', '* /.well-known/*', 'TCP']))
    expect(judge('POST /.well-known/xttps-gateway/1/tcp')).toBeUndefined()
    expect(judge('POST /.well-known/xttps-gateway/1/http')).toBeUndefined()
  })
})

describe('a method override', () => {
  const judge = judgeBy(fileFor(['POST /orders', 'PUT /orders']))
  test.each(['x-http-method-override', 'X-HTTP-Method', 'x-method-override', 'x_http_method_override'])(
    'in %s needs both methods',
    (name) => {
      expect(judge('POST /orders', name, 'put')).toBe('only')
      expect(judge('POST /orders', name, 'DELETE')).toBeUndefined()
      expect(judge('DELETE /orders', name, 'POST')).toBeUndefined()
      expect(judge('POST /orders', name, 'PUT, DELETE')).toBeUndefined()
      expect(judge('POST /orders', name, 'PUT', name, 'DELETE')).toBeUndefined()
    },
  )
})

describe('who', () => {
  const signedBy = (hash) => [{ issuer_bind: { identity_hash: hash } }]
  test.each([
    [{ subject: 'k8s/shop/*' }, claims('k8s/shop/cart'), claims('k8s/shopping')],
    [{ subject: ['a', ' b '] }, claims('b'), claims('B')],
    [{ role: 'admin' }, claims('a', { roles: ['x', 'admin'] }), claims('admin')],
    [{ role: 'admin', subject: 'a' }, claims('a', { roles: ['admin'] }), claims('b', { roles: ['admin'] })],
    [{ identityHash: HASH.toUpperCase() }, claims('a', { identityHash: HASH }), claims(HASH)],
    [{ issuer: HASH }, claims('a', { issuers: [HASH], chain: signedBy(HASH) }), claims('a', { chain: signedBy(HASH) })],
    [{ root: HASH }, claims('a', { issuers: ['x', HASH] }), claims('a', { chain: signedBy(HASH) })],
  ])('%j', (who, inside, outside) => {
    const file = fileFor(['GET /a'], who)
    expect([inside, outside, null].map((peer) => judgeBy(file, peer)('GET /a'))).toEqual(['only', undefined, undefined])
  })

  test('is remembered for each peer apart, and the first rule that allows is named', () => {
    const rules = ['a', 'b', '*'].map((subject, at) => ({ name: `r${at}`, who: { subject }, allow: ['GET /x'] }))
    const file = { version: 1, plain: ['GET /*'], rules }
    const judges = [claims('a'), claims('b'), claims('c'), null].map((peer) => judgeBy(file, peer))
    for (const _ of [1, 2]) expect(judges.map((judge) => judge('GET /x'))).toEqual(['r0', 'r1', 'r2', 'plain'])
    expect(judges[0]('GET /y')).toBe('plain')
  })
})
