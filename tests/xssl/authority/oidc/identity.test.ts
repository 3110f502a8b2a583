import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { oidcIdentity } from 'xttps/xssl'
import { generateKey } from '../../../../crypto-core/signature.ts'
import { deferred } from '../../../../xssl/runtime/async.ts'
import { expectCode, MINUTE, PATIENCE } from '../helpers.ts'
import { stage } from './stage.ts'

describe.for([true, false])('where work outlives a request: %s', (background) => {
  test('it enrols on first use and again in time, rides out refusals, and gives nothing expired', async () => {
    const { ca, idp, service } = await stage()
    if (!background) vi.stubGlobal('WebSocketPair', class {})
    const [token, onError] = [vi.fn(() => idp.token()), vi.fn()]
    const identity = oidcIdentity({ ...service, token, onError })
    onTestFinished(() => {
      identity.close()
      vi.unstubAllGlobals()
    })
    expect(token).not.toHaveBeenCalled()
    await Promise.all([identity(), identity()])
    expect(token).toHaveBeenCalledTimes(background ? 1 : 2)
    const first = await identity()
    ca.advance(35 * MINUTE)
    expect(await identity()).toBe(first)
    ca.advance(6 * MINUTE)
    await vi.waitFor(async () => expect(await identity()).not.toBe(first), PATIENCE)
    const second = await identity()

    await ca.authority.bar('sso/alice')
    ca.advance(41 * MINUTE)
    expect(await identity()).toBe(second)
    await vi.waitFor(() => expect(onError.mock.calls[0]?.[0]).toMatchObject({ code: 'CERT_REVOKED' }), PATIENCE)
    ca.advance(20 * MINUTE)
    await expectCode(identity(), 'CERT_REVOKED')
    const calls = token.mock.calls.length
    await expectCode(identity(), 'CERT_REVOKED')
    expect(token).toHaveBeenCalledTimes(calls)
    await ca.authority.liftBar('sso/alice')
    ca.advance(MINUTE)
    expect(Date.parse((await identity()).chain[0].valid_to)).toBeGreaterThan(ca.now())
  })
})

test('a key that is given serves for every certificate', async () => {
  const { ca, idp, service } = await stage()
  const { publicKey, sign } = generateKey()
  const identity = oidcIdentity({ ...service, token: idp.token, key: { publicKey, sign: async (data) => sign(data) } })
  onTestFinished(identity.close)
  const [first] = (await identity()).chain
  ca.advance(61 * MINUTE)
  const [second] = (await identity()).chain
  expect(second.serial).not.toBe(first.serial)
  expect(second.public_key).toEqual(first.public_key)
})

test('an enrolment that is overtaken in `onEnroll` leaves the newer one in use and saved', async () => {
  const { ca, idp, service } = await stage()
  // On a Worker, attempts overlap without a wait.
  vi.stubGlobal('WebSocketPair', class {})
  onTestFinished(() => void vi.unstubAllGlobals())
  const [entered, release] = [deferred(), deferred()]
  let [saved, calls] = [undefined, 0]
  async function onEnroll(enrolled) {
    if (calls++ === 0) {
      entered.resolve()
      await release.promise
    }
    saved = enrolled
  }
  const identity = oidcIdentity({ ...service, token: idp.token, onEnroll })
  onTestFinished(identity.close)
  const overtaken = identity()
  await entered.promise
  ca.advance(61 * MINUTE)
  const newer = await identity()
  release.resolve()
  expect(await overtaken).toBe(newer)
  expect(await identity()).toBe(newer)
  expect(saved).toBe(newer)
})

test('mistaken options are refused at once', async () => {
  const { service } = await stage()
  for (const change of [
    { token: 'text' },
    { url: undefined },
    { trust: {} },
    { audience: 'x' },
    { key: {} },
    { key: generateKey(), algorithm: 'ed25519' },
  ]) {
    expect(() => oidcIdentity({ ...service, token: () => '', ...change })).toThrow(
      expect.objectContaining({ code: 'INVALID_ARGUMENT' }),
    )
  }
})

test("a gateway's page in place of the offer is an outage", async () => {
  const { enrol } = await stage()
  const fetch = async () => new Response('\n<html>Back soon</html>')
  await expectCode(enrol(undefined, { fetch }), 'SERVICE_UNAVAILABLE', /answered 200/)
})
