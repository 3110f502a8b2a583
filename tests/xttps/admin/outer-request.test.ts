// The guard asks how a request came. In a tunnel, only the outer request can tell.
import { createServer, get } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { expect, onTestFinished, test } from 'vitest'
import { adminApp } from 'xttps/admin'
import { protect } from 'xttps/node'
import { BEARER, from, TOKEN } from '../../support/dashboard.ts'
import { api, startClient, startServer, trust } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'
import { listening } from '../guards/requests.ts'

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

test.each(['via', 'x-forwarded-proto', 'cf-connecting-ip'])('%s alone shows a proxy', async (name) => {
  expect(await (await mounted()).through({ [name]: 'https' })).toBe(403)
})

test('behind protect, it looks at the outer request too', async () => {
  const guarded = protect((...pair) => admin(...pair), { identity: api, trust, pow: { min: 0 }, onWarning() {} })
  onTestFinished(() => guarded.close({ timeout: 0 }))
  const admin = getRequestListener(adminApp(guarded, { token: TOKEN }).fetch, { overrideGlobalObjects: false })
  const url = `http://127.0.0.1:${await listening(Object.assign(createServer(guarded), { maxHeadersCount: 30 }))}/health`
  async function through(extra: object) {
    const proxy = (url, init) =>
      fetch(url, { ...init, headers: { ...Object.fromEntries(new Headers(init.headers)), ...extra } })
    return (await startClient({ fetch: proxy }).fetch(url)).status
  }
  const many = Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`z${index}`, '1']))
  const proxied = { 'x-forwarded-for': '192.0.2.1' }
  expect(await Promise.all([{}, proxied, { ...many, ...proxied }].map(through))).toEqual([200, 403, 403])
})

test('a listed host still admits callers through a proxy', async () => {
  const { through } = await mounted(['ops.example.test'])
  expect(await through({ host: 'ops.example.test', 'x-forwarded-for': '192.0.2.1' })).toBe(200)
})

test.each([30, null])(
  "headers of the caller's own cannot push a proxy's out, with maxHeadersCount %s",
  async (maxHeadersCount) => {
    const { tunnel } = await startServer(() => {})
    const admin = getRequestListener(adminApp(tunnel, { token: TOKEN }).fetch, { overrideGlobalObjects: false })
    const url = `http://127.0.0.1:${await listening(Object.assign(createServer(admin), { maxHeadersCount }))}/health`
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
    expect(await status(29)).toBe(200)
    for (const count of [29, 100, 2100]) expect(await status(count, 'x-forwarded-for', '192.0.2.1')).toBe(403)
  },
)
