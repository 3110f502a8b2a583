import { Hono } from 'hono'
import { expect, test, vi } from 'vitest'
import { listen } from 'xttps/node'
import { api, trust } from '../../support/endpoints.ts'

async function globalsAfter(options = {}) {
  await (await listen({ app: new Hono(), identity: api, trust, port: 0, ...options })).close()
  return [Request, Response]
}

test("listen replaces only the runtime's own Request and Response, and only if it may", async () => {
  const own = [Request, Response]
  expect(await globalsAfter({ overrideGlobalObjects: false })).toEqual(own)

  const theirs = class extends Response {}
  vi.stubGlobal('Response', theirs)
  expect(await globalsAfter()).toEqual([own[0], theirs])
  vi.unstubAllGlobals()

  expect((await globalsAfter()).map((global, at) => global.prototype instanceof own[at])).toEqual([true, true])
  expect([new own[1](), Response.json(1), {}].map((value) => value instanceof Response)).toEqual([true, true, false])
  expect(new Response() instanceof class extends Response {}).toBe(false)
})

test("a response that is made from another has the other's headers as they are now, with any body", async () => {
  await globalsAfter()
  for (const body of ['text', 5, new ArrayBuffer(1), new Blob(['a'], { type: 'a/b' }), new URLSearchParams()]) {
    const first = new Response(null, { status: 201, headers: { 'cache-control': 'public' } })
    first.headers.set('cache-control', 'no-store')
    const { status, headers } = new Response(body, first)
    expect([status, headers.get('cache-control')]).toEqual([201, 'no-store'])
  }
})
