// A provider's or a verifier's hook that throws or rejects is reported, and changes nothing else.
import { describe, expect, onTestFinished, test } from 'vitest'
import { watchTrust } from 'xttps/node'
import { encodeChain, formatChain, Verifier } from 'xttps/xssl'
import { renewingIdentity } from '../../../xssl/enrolment/provider.ts'
import { startAuthority } from '../../support/authority.ts'
import { root, silenceErrors, until } from '../../support/endpoints.ts'
import { workspace } from '../../support/workspaces.ts'

const cause = new Error('the pager is down')
const throwing = () => {
  throw cause
}

describe.each([
  ['throws', throwing],
  ['rejects', async () => throwing()],
])('a hook that %s', (_, hook) => {
  test("leaves a watched file's last good content in use", async () => {
    const [errors, space] = [silenceErrors(), workspace()]
    space.write('root.json', formatChain({ chain: [root.certificate] }))
    const provider = await watchTrust(space.path('root.json'), { onError: hook })
    const first = provider()
    space.write('root.json', '{')
    const given = new Set()
    await until(async () => {
      given.add(await Promise.resolve(provider()).catch(String))
      expect(errors).toHaveBeenCalledWith(cause)
    })
    expect([...given]).toEqual([first])
  })

  test('leaves a renewing provider its certificate', async () => {
    const errors = silenceErrors()
    const identity = await root.issue({ subject: 'due', now: Date.now() - 3_500_000, validFor: 3_900_000 })
    const fetch = () => Promise.reject(new Error('down'))
    const provider = renewingIdentity({ identity, url: 'http://127.0.0.1', fetch, onError: hook })
    onTestFinished(provider.close)
    expect(await provider()).toBe(identity)
    await until(() => expect(errors).toHaveBeenCalledWith(cause))
  })

  test("does not keep a verifier's other watches from ending", async () => {
    const [errors, ca, verifier] = [silenceErrors(), await startAuthority(), new Verifier()]
    onTestFinished(ca.close)
    onTestFinished(() => verifier.close())
    const peer = await verifier.verify(encodeChain(await ca.issue('bob')), { trust: ca.trust })
    verifier.watch(peer, hook)
    const ended = new Promise((resolve) => verifier.watch(peer, resolve))
    await ca.revoke('bob')
    expect(await ended).toMatchObject({ code: 'CERT_REVOKED' })
    await until(() => expect(errors).toHaveBeenCalledWith(cause))
  })
})
