// The stores that a verifier is given: a fault in one is an outage, and lasts no longer than the fault.
import { expect, onTestFinished, test, vi } from 'vitest'
import { encodeChain, parseTrust, Verifier } from 'xttps/xssl'
import { WRITE_TIMEOUT } from '../../../xssl/runtime/callbacks.ts'
import { startAuthority } from '../../support/authority.ts'
import { alice, gate, silenceErrors, until } from '../../support/endpoints.ts'

const firstUse = (store) => parseTrust({ version: 1, pins: { first_use: 'peers' } }, { knownPeers: () => store })

function verifying(identity, trust, options = {}) {
  const verifier = new Verifier(options)
  onTestFinished(() => verifier.close())
  const verdict = () => verifier.verify(encodeChain(identity), { trust, possession: () => true })
  return () =>
    verdict().then(
      () => 'ok',
      ({ code }) => code,
    )
}

/** Verifies while the first write hangs, and again once the store works. */
async function throughHang(verify, write) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true })
  onTestFinished(() => vi.useRealTimers())
  const first = verify()
  await until(() => expect(write).toHaveBeenCalled())
  await new Promise((resolve) => setTimeout(resolve, 50))
  vi.advanceTimersByTime(WRITE_TIMEOUT)
  return [await first, await verify()]
}

test('known peers whose add never ends fail that verification alone', async () => {
  const add = vi.fn((_, key) => key).mockImplementationOnce(() => gate())
  const verify = verifying(alice, firstUse({ get() {}, add }))
  expect(await throughHang(verify, add)).toEqual(['STORE_UNAVAILABLE', 'ok'])
})

test('a state whose update never ends is written again', async () => {
  const authority = await startAuthority()
  onTestFinished(() => authority.close())
  const update = vi.fn((change) => void change()).mockImplementationOnce(() => gate())
  const options = { network: 'on-use', state: { read() {}, update } }
  const verify = verifying(await authority.issue('ann'), authority.trust, options)
  expect(await throughHang(verify, update)).toEqual(['STORE_UNAVAILABLE', 'ok'])
})

test('a read that gives a promise is an outage, and its rejection is reported', async () => {
  const errors = silenceErrors()
  const cause = new Error('down')
  const read = () => Promise.reject(cause)
  expect(await verifying(alice, firstUse({ get: read, add: (_, key) => key }))()).toBe('STORE_UNAVAILABLE')
  expect(() => new Verifier({ state: { read, update() {} } })).toThrow('must give its answer at once')
  await until(() => expect(errors.mock.calls).toEqual([[cause], [cause]]))
})
