// Each fast path of the platform, held to its twin.

import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect, createServer as createTcpServer } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { isFastPathOn } from '../../../crypto-core/fast-paths.ts'
import { lazyRequests } from '../../../xttps/platform/fast/lazy-request.ts'
import { lazyResponses } from '../../../xttps/platform/fast/lazy-response.ts'
import { readUnbuilt } from '../../../xttps/platform/fast/unbuilt-response.ts'
import { undiciPoster } from '../../../xttps/platform/fast/undici-poster.ts'
import { nodePoster } from '../../../xttps/platform/node/poster.ts'
import { connectTcp, SocketLink } from '../../../xttps/platform/node/socket-link.ts'
import { createRequest, createResponse, readResponse } from '../../../xttps/platform/web-objects.ts'
import { toHeaders } from '../../../xttps/protocol/wire/heads.ts'
import { Inbox } from '../../../xttps/transport/body/inbox.ts'
import { bytesOf, streamOf } from '../../support/endpoints.ts'

getRequestListener(() => new Response())

const holds = (numRuns, ...parts) => fc.assert(fc.asyncProperty(...parts), { seed: 1, numRuns })
const hex = (bytes) => Buffer.from(bytes).toString('hex')
const chunks = fc.array(fc.constantFrom('"a', '=é"', '\ufeff2', '1'), { maxLength: 3 })
const headerPairs = fc.array(fc.tuple(fc.constantFrom('x-a', 'set-cookie', 'content-type'), fc.constantFrom('1', '2')))

const USES = {
  text: (message) => message.text(),
  json: (message) => message.json(),
  buffer: async (message) => hex(await message.arrayBuffer()),
  blob: async (message) => (await message.blob()).type,
  used: (message) => message.bodyUsed,
  locked: (message) => message.body?.locked,
  read: async (message) => (await message.body.getReader().read()).done,
  cancel: (message) => message.body.cancel(),
  clone: async (message) => [[...message.clone().headers], await message.clone().text()],
  headers: (message) => [...message.headers],
  fields: ({ method, url, status, statusText, ok, redirected }) => [method, url, status, statusText, ok, redirected],
}
const uses = fc.array(fc.constantFrom(...Object.keys(USES)), { maxLength: 5 })

async function observe(message, names) {
  const seen = []
  for (const name of names) seen.push(await (async () => USES[name](message))().catch((error) => error.name))
  return seen
}

function inboxOf(texts) {
  const inbox = new Inbox({ consumed() {}, cancel() {} })
  for (const text of texts) inbox.push(bytesOf(text))
  inbox.end()
  return inbox
}

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return server.address().port
}

const [lazyRequest, lazyResponse] = [lazyRequests(), lazyResponses()]

test.skipIf(!lazyRequest)('a lazy Request shows what a real one does', async () => {
  const heads = fc.record({
    method: fc.constantFrom('GET', 'POST', 'put'),
    path: fc.constantFrom('/', '/a?b', '/../é'),
  })
  await holds(300, heads, headerPairs, chunks, uses, async (head, headers, body, names) => {
    const { signal } = new AbortController()
    const received = {
      url: `https://a.test${head.path}`,
      head,
      headers: headers.flat(),
      hasBody: head.method !== 'GET',
    }
    const [fast, plain] = [lazyRequest, createRequest].map((make) =>
      make({ ...received, signal, inbox: inboxOf(body) }),
    )
    expect(await observe(fast, names)).toEqual(await observe(plain, names))
  })
})

test('a lazy Response shows what a real one does', async () => {
  await holds(300, fc.constantFrom(200, 204, 404), headerPairs, chunks, uses, async (status, headers, body, names) => {
    const head = { end: false, timestamp: 0, status, statusText: 'So', headers: headers.flat() }
    const received = { head, url: 'https://a.test/', redirected: status === 404 }
    const [fast, plain] = [lazyResponse, createResponse].map((make) =>
      make({ ...received, body: status === 204 ? undefined : inboxOf(body) }),
    )
    expect(await observe(fast, names)).toEqual(await observe(plain, names))
  })
})

test('no stand-in is made for the classes of a DOM shim', () => {
  class Shim {
    body = null
  }
  vi.stubGlobal('Request', Shim).stubGlobal('Response', Shim)
  const made = [lazyRequests(), lazyResponses()]
  vi.unstubAllGlobals()
  expect(made).toEqual([undefined, undefined])
})

test("the adapter's unbuilt Response is read as the built one would be", async () => {
  const body = fc.constantFrom(null, '', 'é', bytesOf('bytes'), new Blob(['blob']))
  const value = fc.constantFrom('b', ' b ', 'b\r\nc: d', '\u010a', 1)
  const plainHeaders = fc.dictionary(fc.constantFrom('A', 'a', 'a b', 'Content-Type'), value, { noNullPrototype: true })
  const headers = fc.oneof(
    plainHeaders,
    headerPairs,
    headerPairs.map((pairs) => new Headers(pairs)),
  )
  await holds(
    300,
    body,
    fc.record(
      { status: fc.constantFrom(200, 404), statusText: fc.constantFrom('', 'So'), headers },
      { requiredKeys: [] },
    ),
    async (...given) => {
      async function read(reader) {
        const parts = reader(new Response(...given))
        // The platform adds the default type where a reader has none.
        const headers = [...toHeaders(parts.headers)].filter(([, value]) => !value.startsWith('text/plain;'))
        return { ...parts, headers, body: await new Response(parts.body).text() }
      }
      const [fast, plain] = [readUnbuilt, readResponse].map((reader) => read(reader).catch((error) => error.name))
      expect(await fast).toEqual(await plain)
    },
  )
})

test('an unbuilt response is read although the adapter cannot copy it, as its version 1 cannot', () => {
  const response = new Response('text', { statusText: 'Fine' })
  const spy = vi.spyOn(globalThis, 'Response').mockImplementation(function refuse() {
    throw new TypeError('No options.')
  })
  onTestFinished(() => spy.mockRestore())
  expect(readUnbuilt(response)).toMatchObject({ status: 200, statusText: 'Fine', body: Buffer.from('text') })
  expect(spy).toHaveBeenCalled()
})

test('connections that share a read buffer get what those with their own get', async () => {
  const port = await listening(createTcpServer((socket) => socket.pipe(socket)))
  const echo = (link, sent) =>
    new Promise((resolve) => {
      const received = []
      link.listen({ data: (chunk) => received.push(hex(chunk)), closed: () => resolve(received.join('')) })
      link.write([sent.slice()])
      link.close()
    })
  await holds(10, fc.array(fc.nat(200_000), { maxLength: 4 }), async (sizes) => {
    const all = (open) => Promise.all(sizes.map(async (size, id) => echo(await open(), new Uint8Array(size).fill(id))))
    const shared = await all(() => connectTcp('127.0.0.1', port, new AbortController().signal))
    expect(shared).toEqual(await all(() => new SocketLink(connect(port, '127.0.0.1'))))
  })
})

test('undici reports the events that node:http does', async () => {
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray())
    const ending = request.url.slice(1)
    if (ending === 'drop') return response.destroy()
    response.writeHead(ending === 'refuse' ? 503 : 200, { 'Content-Type': request.headers['content-type'] })
    if (ending === 'cut') response.write('x', () => response.destroy())
    else response.end(body)
  })
  const port = await listening(server)
  const posters = [await undiciPoster(nodePoster), await nodePoster()]
  onTestFinished(() => posters.forEach((poster) => void poster.close()))
  await holds(
    30,
    fc.constantFrom('echo', 'refuse', 'cut', 'drop'),
    chunks,
    fc.boolean(),
    async (path, body, streamed) => {
      const post = (poster) =>
        new Promise((resolve) => {
          const seen = { data: '' }
          poster.post(
            new URL(`http://127.0.0.1:${port}/${path}`),
            streamed ? streamOf(...body) : bytesOf(body.join('')),
            {
              sending: () => Object.assign(seen, { sent: true }),
              response: (...head) => Object.assign(seen, { head }),
              data: (chunk) => Object.assign(seen, { data: seen.data + hex(chunk) }),
              end: () => resolve(seen),
              error: () => resolve({ ...seen, data: 'failed' }),
            },
          )
        })
      expect(await post(posters[0])).toEqual(await post(posters[1]))
    },
  )
})

test('the names of fast paths that are gone turn off nothing, and spoil no list', () => {
  vi.stubEnv('XTTPS_NO_FAST_PATHS', 'known-origins,undici,batch')
  onTestFinished(() => void vi.unstubAllEnvs())
  expect(['undici', 'release'].map((name) => isFastPathOn(name))).toEqual([false, true])
})
