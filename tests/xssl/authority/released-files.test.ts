// The files in tests/fixtures/e4c6edd/ were written by that commit's build, and are never written again.
import { copyFileSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { restoreAuthority } from 'xttps/authority'
import { revocationStateFile } from 'xttps/node'
import { encodeChain, parseChain, parseTrust, Verifier } from 'xttps/xssl'
import { Profile } from '../../../examples/chat/client/profile.ts'
import { parseToken } from '../../../xssl/enrolment/token.ts'
import { scratchDirectory } from '../../support/process.ts'
import { outcomeOf } from '../../support/verdict.ts'
import { expectCode, MINUTE, reopen } from './helpers.ts'

const fixture = (name: string) => join('tests/fixtures/e4c6edd', name)
/** Just after they were written. */
const now = () => Date.parse('2026-12-24T22:40:00Z')

function scratch(name: string) {
  const { dir, remove } = scratchDirectory('released')
  onTestFinished(remove)
  return join(dir, name)
}

async function restored() {
  const dir = scratch('xssl-ca')
  await restoreAuthority(fixture('authority.backup'), dir)
  return reopen(dir, { now })
}

test('a backup keeps its providers, bars, settings and enrolments', async () => {
  const authority = await restored()
  expect(await authority.testProvider(readFileSync(fixture('id-token')))).toMatchObject([{ provider: 'k8s' }])
  expect(await authority.providers()).toMatchObject([{ name: 'k8s', subject: '{sub}', roles: ['{team}'] }])
  expect((await authority.bars()).map(({ subject }) => subject)).toContain('mallory')
  const list = await authority.exportList()
  expect(Date.parse(list.next_update) - Date.parse(list.this_update)).toBe(10 * MINUTE)
  await authority.revoke({ provider: 'k8s' })
  const revoked = (await authority.list()).filter(({ status }) => status === 'revoked')
  expect(revoked.map(({ certificate }) => certificate.subject)).toEqual(['carol', 'pod'])
})

test("a token matches its checksum, and pins its authority's root", async () => {
  const [root] = await (await restored()).roots()
  const token = readFileSync(fixture('token'), 'utf8')
  expect(parseToken(token).roots).toEqual([root.identity_hash])
  expect(outcomeOf(() => parseToken(token.replace(/(?<=xssl1\.)..../, 'AAAA')))).toBe('TOKEN_INVALID')
})

test('a revocation state file still refuses whom it names', async () => {
  const trust = parseTrust(await (await restored()).roots())
  const path = scratch('revocations.json')
  copyFileSync(fixture('revocations.json'), path)
  vi.useFakeTimers({ now: now(), toFake: ['Date'] })
  onTestFinished(() => void vi.useRealTimers())
  const verifier = new Verifier({ state: revocationStateFile(path), network: 'none' })
  const carol = encodeChain(parseChain(readFileSync(fixture('carol.cert.json'))))
  await expectCode(verifier.verify(carol, { trust }), 'CERT_REVOKED')
})

test('a protected chat profile opens whole, with its password alone', async () => {
  const path = scratch('profile.db')
  copyFileSync(fixture('chat-profile.db'), path)
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv('XTTPS_CHAT_PASSWORD', 'wrong')
  await expect(Profile.open(path)).rejects.toThrow('Your chat data is locked')
  vi.stubEnv('XTTPS_CHAT_PASSWORD', 'fixture')
  const profile = await Profile.open(path)
  expect(profile.contacts()).toEqual(['bob'])
  expect(profile.history('bob', 10)).toMatchObject([
    { text: 'sent é', status: 'delivered' },
    { text: 'received', status: 'received' },
  ])
})
