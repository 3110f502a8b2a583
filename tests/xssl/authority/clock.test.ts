// A clock that was wrong, and has been corrected, leaves nothing dropped and nothing dated for good.
import { expect, onTestFinished, test, vi } from 'vitest'
import { enroll, renew, renewingIdentity } from 'xttps/xssl'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { DAY, expectCode, fetchList, listedSerials, PATIENCE, setUp, validate } from './helpers.ts'

test('entries come back to the list, an export keeps them, and a subject loses what seemed expired', async () => {
  const ca = await setUp()
  const short = [await ca.issue('alice', { validFor: DAY }), await ca.issue('bob', { validFor: DAY })]
  await ca.issue('bob')
  await ca.revoke('alice')
  ca.advance(4 * DAY)
  await ca.revoke('bob')
  expect(await listedSerials(ca.url, ca.root, ca.now())).toHaveLength(1)
  expect((await ca.authority.exportList()).entries).toHaveLength(3)
  ca.advance(-4 * DAY)
  expect(await listedSerials(ca.url, ca.root)).toEqual(
    expect.arrayContaining(short.map(({ chain }) => chain[0].serial)),
  )
})

test('a live token survives, and one from the future is void', async () => {
  const ca = await setUp()
  const live = await ca.authority.createToken({ subject: 'alice' })
  ca.advance(4 * DAY)
  const postdated = await ca.authority.createToken({ subject: 'bob' })
  ca.advance(-4 * DAY)
  validate((await enroll({ token: live.token })).identity, ca.trust)
  await expectCode(enroll({ token: postdated.token }), 'TOKEN_INVALID', /future/)
})

test.for([4 * DAY, -4 * DAY])('a renewal that the service dated %i ms off is not its answer for ever', async (jump) => {
  let offset = -10 * DAY
  const ca = await setUp({ now: () => Date.now() + offset })
  offset = 0
  const alice = await ca.issue('alice')
  offset = jump
  for (const _ of [1, 2]) await expectCode(renew(alice), jump > 0 ? 'CERT_NOT_YET_VALID' : 'EVIDENCE_INVALID')
  expect(await ca.authority.find('alice')).toHaveLength(2)
  offset = 0
  validate(await renew(alice), ca.trust)
})

test('a holder that renewed into the future renews again at once', async () => {
  const ca = await setUp()
  const first = await ca.issue('alice')
  const provider = renewingIdentity({ identity: first, now: ca.now })
  onTestFinished(provider.close)
  ca.advance(70 * DAY)
  const postdated = await vi.waitUntil(async () => (await provider()) !== first && provider(), PATIENCE)
  expect(() => validate(postdated, ca.trust)).toThrow(expect.objectContaining({ code: 'CERT_NOT_YET_VALID' }))
  ca.advance(-70 * DAY)
  await vi.waitFor(async () => validate(await provider(), ca.trust), PATIENCE)
})

test('issuers and signers from the future are passed over, and warned of', async () => {
  const ca = await setUp()
  ca.advance(4 * DAY)
  await ca.authority.createStatusSigner()
  await ca.authority.createIntermediate({ name: 'Team' })
  await ca.authority.rotateRoot()
  ca.advance(-4 * DAY)
  expect(validate(await renew(await ca.issue('alice')), ca.trust).chain).toHaveLength(1)
  expect(await fetchList(ca.url, ca.root)).not.toHaveProperty('signer')
  await expectCode(ca.issue('bob', { issuer: 'Team' }), 'CERT_NOT_YET_VALID')
  expect((await ca.authority.status()).warnings).toContainEqual(expect.stringMatching(/"Team" is not used before/))
})

test('a revoked status signer stays on the list after its end, also as the first release stored it', async () => {
  const ca = await setUp()
  const { serial, valid_to } = (await ca.authority.createStatusSigner({ validFor: 7 * DAY })).certificate
  await ca.revoke(serial)
  await coreOf(ca.authority).database.upkeep((sql) =>
    sql.query('UPDATE xssl_revocations SET valid_to = $1', [valid_to]),
  )
  ca.advance(30 * DAY)
  expect(await listedSerials(ca.url, ca.root, ca.now())).toEqual([serial])
})
