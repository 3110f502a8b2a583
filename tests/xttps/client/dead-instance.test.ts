// A balancer gives some messages to an instance that is dead or frozen.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { nameOf } from '../../support/mocks/alter.ts'
import { FULL, memoryServer, urlOf } from '../../support/mocks/world.ts'

const ORIGIN = urlOf('http')
const page = (status: number) => new Response('Sorry', { status })
const never = () => new Promise(() => {})
const sleep = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds))

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }))
afterEach(() => void vi.useRealTimers())

/** 'ok' or the error, with the timers running as fast as they can. */
async function settled(work: Promise<unknown>) {
  let end: unknown
  work.then(
    () => (end = 'ok'),
    (error) => (end = error),
  )
  while (!end) {
    for (let turn = 0; turn < 10; turn++) await new Promise(setImmediate)
    if (!end) await vi.advanceTimersByTimeAsync(250)
  }
  return end
}

/** `proxy.answer` gets each POST's name, a way to deliver it, and its place in the order. */
function behindProxy(serverOptions = {}, clientOptions = {}) {
  const server = memoryServer(serverOptions)
  const proxy = { posts: [] as string[], answer: (_name, deliver, _turn) => deliver() }
  const fetch = (_, { body }) => {
    const name = body instanceof Uint8Array ? nameOf(body) : 'STREAM'
    return proxy.answer(name, () => server.outer(body), proxy.posts.push(name))
  }
  const client = server.client({ fetch, pingAfter: Infinity, ...clientOptions })
  async function connected(answer) {
    await settled(client.connect(ORIGIN))
    Object.assign(proxy, { posts: [], answer })
  }
  return { server, proxy, client, connected }
}

describe.each([502, 503, 504])('after a %i', (status) => {
  test.each([
    ['GET', {}, 'ok', 2],
    ['POST', { resend: () => true }, 'ok', 2],
    ['POST', {}, expect.objectContaining({ code: 'NOT_XTTPS', mayHaveExecuted: true }), 1],
  ])('for a request that ran, %s with %o is sent again only if that is safe', async (method, options, end, runs) => {
    const { server, proxy, client, connected } = behindProxy({}, options)
    await connected((_, deliver, turn) => (turn === 1 ? deliver().then(() => page(status)) : deliver()))
    expect(await settled(client.fetch(ORIGIN, { method }))).toEqual(end)
    // No ping comes between, to take the live instance's turn.
    expect([server.ran.length, proxy.posts.length]).toEqual([runs, runs])
  })
})

describe.each([
  ['dead', () => page(502)],
  ['frozen', never],
])('in a round robin with a %s instance', (_, fail) => {
  const roundRobin = (_, deliver, turn) => (turn % 2 ? fail() : deliver())

  test('a handshake on the full path succeeds', async () => {
    const { proxy, client } = behindProxy(FULL)
    proxy.answer = roundRobin
    expect(await settled(client.connect(ORIGIN))).toBe('ok')
    expect(proxy.posts).toEqual(['HPW', 'HPW', 'HSK', 'HSK', 'HSF', 'HSF'])
  })

  test('a first POST runs once', async () => {
    const { server, proxy, client } = behindProxy()
    proxy.answer = roundRobin
    expect([await settled(client.fetch(ORIGIN, { method: 'POST' })), server.ran]).toEqual(['ok', ['POST /']])
  })

  test('a ping is answered, and its session goes on', async () => {
    const { client, connected } = behindProxy()
    await connected(roundRobin)
    const session = await client.connect(ORIGIN)
    expect([await settled(session.ping()), (await client.connect(ORIGIN)).id]).toEqual(['ok', session.id])
  })
})

describe('an instance that uses a flight up', () => {
  function failingAfter(flight: string, fail: () => unknown = () => page(502)) {
    const world = behindProxy(flight === 'HSK' ? FULL : {})
    let failures = 1
    world.proxy.answer = (name, deliver) => (name === flight && failures-- > 0 ? deliver().then(fail) : deliver())
    return world
  }

  test.each([
    ['dies', undefined],
    ['freezes', never],
  ])('and %s costs a POST that has not left only a new handshake', async (_, fail) => {
    const { server, client } = failingAfter('HSK', fail)
    expect([await settled(client.fetch(ORIGIN, { method: 'POST' })), server.ran]).toEqual(['ok', ['POST /']])
  })

  test('and dies never makes an early POST run again, or count as unrun', async () => {
    const { server, client } = failingAfter('HSF')
    const failure = await settled(client.fetch(ORIGIN, { method: 'POST' }))
    expect([failure.code, failure.mayHaveExecuted, server.ran]).toEqual(['NOT_XTTPS', true, ['POST /']])
  })

  test('and dies fails no early GET', async () => {
    expect(await settled(failingAfter('HSF').client.fetch(ORIGIN))).toBe('ok')
  })
})

test('a copy that is refused does not fail a flight that is only slow', async () => {
  const { server, proxy, client } = behindProxy(FULL)
  proxy.answer = async (name, deliver) => {
    const response = await deliver()
    if (name === 'HSK' && response.ok) await sleep(5000)
    return response
  }
  expect(await settled(client.connect(ORIGIN))).toBe('ok')
  expect([proxy.posts, server.codes()]).toEqual([
    ['HPW', 'HSK', 'HSK', 'HSK', 'HSF'],
    ['POW_SPENT', 'POW_SPENT'],
  ])
})

test('a slow route is waited for, also when its request left with HSF behind a proxy that buffers', async () => {
  const { server, proxy, client } = behindProxy()
  proxy.answer = async (_, deliver) => {
    const response = await deliver()
    return new Response(await response.arrayBuffer(), response)
  }
  void sleep(25_000).then(server.gate.open)
  expect(await settled(Promise.all([client.fetch(`${ORIGIN}wait`), client.fetch(`${ORIGIN}wait`)]))).toBe('ok')
  expect([server.ran.length, proxy.posts]).toEqual([2, ['HPW', 'HSF', 'EXCHANGE', 'EXCHANGE']])
})

describe.each([
  ['a link with a round trip of 3 s', 1500, 0],
  ['two copies of HPW that met a frozen instance', 0, 2],
])('over %s', (_, oneWay, lost) => {
  test.each([
    ['short', {}],
    ['full', FULL],
  ])('a first POST to a slow route runs once behind a proxy that buffers, on the %s path', async (_, options) => {
    vi.useRealTimers().useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
    const { server, proxy, client } = behindProxy(options)
    proxy.answer = async (_, deliver, turn) => {
      await (turn <= lost ? never() : sleep(oneWay))
      const response = await deliver()
      const body = await response.arrayBuffer()
      return sleep(oneWay).then(() => new Response(body, response))
    }
    void sleep(30_000).then(server.gate.open)
    expect([await settled(client.fetch(`${ORIGIN}wait`, { method: 'POST' })), server.ran]).toEqual([
      'ok',
      ['POST /wait'],
    ])
  })
})

test.each([
  ['fails', () => page(503), 'NOT_XTTPS'],
  ['is silent', never, 'TIMEOUT'],
])('a proxy that always %s gets two handshakes of four copies', async (_, answer, code) => {
  const { proxy, client } = behindProxy()
  proxy.answer = answer
  expect(await settled(client.fetch(ORIGIN))).toMatchObject({ code, mayHaveExecuted: false })
  await vi.advanceTimersByTimeAsync(60_000)
  expect(proxy.posts).toEqual(Array(8).fill('HPW'))
})

test('a GET whose route always outlasts the proxy runs four times, and may have run', async () => {
  const { server, client, connected } = behindProxy()
  await connected(async (_, deliver) => {
    const before = server.ran.length
    const response = await deliver()
    return server.ran.length > before ? page(504) : response
  })
  const failure = await settled(client.fetch(ORIGIN))
  expect([failure.mayHaveExecuted, server.ran.length]).toEqual([true, 4])
  expect(failure.message).toMatch(/504.*proxy_read_timeout/)
})

test('a later attempt that provably did not run leaves `mayHaveExecuted` set', async () => {
  const { client, connected } = behindProxy({}, { resend: () => true })
  await connected(() => page(502))
  expect(await settled(client.fetch(ORIGIN, { method: 'POST' }))).toMatchObject({ mayHaveExecuted: true })
})

test('no copy leaves after an abort', async () => {
  const { proxy, client } = behindProxy()
  const controller = new AbortController()
  proxy.answer = () => sleep(100).then(() => never(controller.abort('enough')))
  expect(await settled(client.fetch(ORIGIN, { signal: controller.signal }))).toBe('enough')
  await vi.advanceTimersByTimeAsync(60_000)
  expect(proxy.posts).toEqual(['HPW'])
})

test.each([
  ['GET', 'ok', 2],
  ['POST', expect.objectContaining({ code: 'TRUNCATED', mayHaveExecuted: true }), 1],
])('a %s whose answer ends before its head is sent again only if that is safe', async (method, end, runs) => {
  const { server, client, connected } = behindProxy()
  await connected(async (_, deliver, turn) => (turn === 1 ? new Response('', await deliver()) : deliver()))
  expect([await settled(client.fetch(ORIGIN, { method })), server.ran.length]).toEqual([end, runs])
})
