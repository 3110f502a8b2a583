// The clock is moved by hand here. Timers run as they always do.
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { getExchange } from 'xttps'
import { getPeer } from 'xttps/hono'
import { parseTrust } from 'xttps/xssl'
import { alice, api, connect, endless, root, startClient, trust, until } from '../../support/endpoints.ts'
import { createRoot } from '../../support/pki.ts'
import { CARRIERS, LOOPBACK } from '../../support/serve.ts'

const MINUTE = 60_000
const realNow = Date.now
let skipped = 0
const skip = (milliseconds: number) => {
  skipped += milliseconds
}

beforeEach(() => {
  skipped = 0
  Date.now = () => realNow() + skipped
})
afterEach(() => {
  Date.now = realNow
})

function routes(app) {
  app.post('/', (c) => c.text(getPeer(c).serial))
  app.get('/stream', (c) => c.body(endless().stream))
}
const POST = { method: 'POST' }

/** Four callers that send unsafe requests without a pause. `stop` rejects if any of those failed. */
function keepCalling(call) {
  const seen = { client: '', server: '' }
  let going = true
  const callers = Array.from({ length: 4 }, async () => {
    for (let count = 0; going && count < 20_000; count++) {
      const response = await call('/', POST)
      Object.assign(seen, { client: await response.text(), server: getExchange(response).session.peer.serial })
    }
  })
  const done = Promise.all(callers)
  const reaches = (expected) => Promise.race([done, until(() => expect(seen).toEqual(expected))])
  const stop = () => {
    going = false
    return done
  }
  return { reaches, stop }
}

describe.each(CARRIERS)('over %s', (scheme) => {
  test('a session is renewed before its hour is up, while a stream goes on in the old one', async () => {
    const limits = { idleTimeout: 120 * MINUTE }
    const onRefusal = vi.fn()
    const { call, endpoint } = await connect(scheme, routes, { server: { limits, onRefusal }, client: { limits } })
    const stream = await call('/stream')
    const idOfNext = async () => getExchange(await call('/', POST)).session.id
    const first = getExchange(stream).session.id
    skip(55 * MINUTE)
    // This request does not wait for the handshake that it sets off.
    expect(await idOfNext()).toBe(first)
    await until(async () => expect(await idOfNext()).not.toBe(first))
    skip(10 * MINUTE)
    const reader = stream.body.getReader()
    for (let taken = 0; taken < 1_000_000; ) taken += (await reader.read()).value.length
    await reader.cancel()
    await until(async () => expect(await endpoint.sessions.list()).toHaveLength(1))
    expect(onRefusal).not.toHaveBeenCalled()
  })

  test('an idle session expires, and the next unsafe request starts another without failing', async () => {
    const hooks = { onClose: vi.fn(), onRefusal: vi.fn() }
    const { call, endpoint } = await connect(scheme, routes, { server: hooks, client: { pingAfter: Infinity } })
    const idOfNext = async () => getExchange(await call('/', POST)).session.id
    const id = await idOfNext()
    skip(4 * MINUTE)
    expect(await idOfNext()).toBe(id)
    skip(5.1 * MINUTE)
    await until(() => expect(hooks.onClose.mock.calls).toMatchObject([[{ session: { id } }]]))
    expect(await endpoint.sessions.list()).toEqual([])
    expect(await idOfNext()).not.toBe(id)
  })

  test('both identities and the root are replaced under load, and no request fails', async () => {
    const next = await createRoot({ subject: 'Next Root' })
    const [newApi, newAlice] = [
      await next.issue({ subject: 'api', ...LOOPBACK }),
      await next.issue({ subject: 'alice' }),
    ]
    const now = { api, alice, trust }
    const { call } = await connect(scheme, routes, {
      server: { identity: async () => now.api, trust: () => now.trust },
      client: { identity: () => now.alice, trust: async () => now.trust },
    })
    const serials = () => ({ client: now.alice.certificate.serial, server: now.api.certificate.serial })
    const traffic = keepCalling(call)
    const steps = [
      {},
      { trust: parseTrust([root.root, next.root]) },
      { api: newApi },
      { alice: newAlice },
      { trust: next.trust },
    ]
    for (const step of steps) {
      Object.assign(now, step)
      skip(1100)
      await call('/', POST)
      await traffic.reaches(serials())
    }
    await expect(traffic.stop()).resolves.toHaveLength(4)
  })

  test.each(['server', 'client'])('a root that the %s stops trusting ends a running stream', async (who) => {
    let current = trust
    const { call } = await connect(scheme, routes, { [who]: { trust: () => current } })
    const reader = (await call('/stream')).body.getReader()
    current = (await createRoot()).trust
    skip(1100)
    const refusal = { code: 'CERT_UNTRUSTED', side: who === 'server' ? 'local' : 'peer' }
    await expect(call('/', POST)).rejects.toMatchObject(refusal)
    const drain = async () => {
      for (let count = 0; count < 10_000; count++) await reader.read()
    }
    await expect(drain()).rejects.toMatchObject(refusal)
  })

  test('a provider that fails refuses requests with an XttpsError, until it recovers', async () => {
    let broken = false
    const identity = () => (broken ? Promise.reject(new Error('the vault is sealed')) : alice)
    const { call } = await connect(scheme, routes, { client: { identity } })
    await call('/', POST)
    broken = true
    skip(1100)
    const failure = {
      name: 'XttpsError',
      mayHaveExecuted: false,
      message: expect.stringContaining('the vault is sealed'),
    }
    await expect(call('/', POST)).rejects.toMatchObject(failure)
    broken = false
    expect((await call('/', POST)).status).toBe(200)
  })

  test('the difficulty that clients are set rises with the handshakes, and falls again', async () => {
    const { url, endpoint } = await connect(scheme, routes, {
      server: { shortHandshake: false, pow: { min: 2, max: 6, calmRate: 1 } },
    })
    const stopped = Date.now()
    Date.now = () => stopped + skipped
    const monotonic = vi.spyOn(performance, 'now').mockReturnValue(performance.now())
    onTestFinished(() => monotonic.mockRestore())
    const bitsAsked = async () => {
      const steps = []
      await startClient({ onHandshakeStep: (step) => steps.push(step) }).connect(url())
      return steps.find(({ step }) => step === 'work').size
    }
    const rising = []
    for (let count = 0; count < 7; count++) rising.push(await bitsAsked())
    expect(rising).toEqual(rising.toSorted())
    expect([rising[0], rising[6], endpoint.difficulty()]).toEqual([2, 6, 6])
    await expect(startClient({ pow: { max: 5 } }).connect(url())).rejects.toMatchObject({ code: 'POW_TOO_HARD' })
    skip(MINUTE)
    expect([endpoint.difficulty(), await bitsAsked()]).toEqual([2, 2])
  })
})
