// The guard asks how a request came. In a tunnel, only the outer request can tell.
import { get } from 'node:http'
import { expect, test } from 'vitest'
import { adminApp } from 'xttps/admin'
import { BEARER, from, TOKEN } from '../../support/dashboard.ts'
import { servePlain, startClient, startServer } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'

async function mounted(hosts?: string[]) {
  const server = await startServer(() => {})
  server.app.route('/admin', adminApp(server.tunnel, { token: TOKEN, hosts }))
  /** Through something on this machine that changes the outer request, as a proxy does. */
  async function through(extra: object) {
    const fetch = async (url, { body, headers }) =>
      server.app.request(
        url,
        { method: 'POST', body, headers: { ...Object.fromEntries(new Headers(headers)), ...extra } },
        from('127.0.0.1'),
      )
    return (await startClient({ fetch }).fetch(server.url('http', '/admin/metrics'), { headers: BEARER })).status
  }
  return { server, through }
}

test('behind a tunnel, it serves a local caller, and nobody whose outer request came through a proxy', async () => {
  const { server, through } = await mounted()
  for (const scheme of CARRIERS)
    expect((await startClient().fetch(server.url(scheme, '/admin/health'))).status).toBe(200)
  const outer = [{}, { 'x-forwarded-for': '192.0.2.1' }, { forwarded: 'for=192.0.2.1' }, { host: 'api.example.test' }]
  expect(await Promise.all(outer.map(through))).toEqual([200, 403, 403, 403])
})

test('a listed host still admits callers through a proxy', async () => {
  const { through } = await mounted(['ops.example.test'])
  expect(await through({ host: 'ops.example.test', 'x-forwarded-for': '192.0.2.1' })).toBe(200)
})

test("headers of the caller's own cannot push a proxy's out", async () => {
  const { tunnel } = await startServer(() => {})
  const url = `${await servePlain(adminApp(tunnel, { token: TOKEN }))}/health`
  const status = (count: number, ...last: string[]) => {
    const headers = [
      'host',
      'localhost',
      'connection',
      'close',
      ...Array(count - 2)
        .fill(['a', '1'])
        .flat(),
      ...last,
    ]
    return new Promise((resolve) => get(url, { headers }, (response) => resolve(response.resume().statusCode)))
  }
  expect([await status(200), await status(201), await status(2100, 'x-forwarded-for', '192.0.2.1')]).toEqual([
    200, 403, 403,
  ])
})
