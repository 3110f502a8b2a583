import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { revocationStateFile } from 'xttps/node'
import { encodeChain, Verifier } from 'xttps/xssl'
import { sha256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { canonicalize } from '../../../xssl/json/canonical.ts'
import { publishList } from '../../../xssl/revocation/documents/publish.ts'
import { encodeState, parseState } from '../../../xssl/revocation/knowledge/state.ts'
import { atOnce } from '../../../xssl/runtime/steps.ts'
import { createRoot } from '../../support/pki.ts'
import { scratchDirectory } from '../../support/process.ts'
import { errorOf } from '../../support/verdict.ts'
import { codeOf, entryFor, ownKey, strangers, URL_OF_SERVICE } from './stand-in.ts'

const ca = await createRoot({ url: URL_OF_SERVICE })
const [alice, bob, carol] = await Promise.all([1, 2, 3].map(() => ca.issue()))

async function listOf(number: number, ...revoked: (typeof alice)[]) {
  const rows = revoked.map(({ certificate }) => ({ number, entry: entryFor(certificate) }))
  return (await publishList({ signer: ownKey(ca), number, now: Date.now(), rows })).full()
}

function stage() {
  const { dir, remove } = scratchDirectory('state')
  onTestFinished(remove)
  const path = join(dir, 'revocations.json')
  const start = (...lists: Uint8Array[]) => {
    const verifier = new Verifier({ state: revocationStateFile(path), network: 'none', lists })
    const verify = (holder: typeof alice) => verifier.verify(encodeChain(holder), { trust: ca.trust })
    return Object.assign((holder: typeof alice) => codeOf(verify(holder)), { verify })
  }
  return { dir, path, start }
}

test('a restart forgets no revocation, and takes no older list', async () => {
  const { dir, start } = stage()
  expect(await start(await listOf(5, alice))(alice)).toBe('CERT_REVOKED')
  const replayed = start(await listOf(4))
  expect([await replayed(alice), await replayed(bob)]).toEqual(['CERT_REVOKED', 'REVOCATION_UNAVAILABLE'])
  expect(await start(await listOf(5, alice))(bob)).toBe('accepted')
  expect(readdirSync(dir)).toEqual(['revocations.json'])
})

test("verifiers that share the file lose none of each other's knowledge", async () => {
  const { start } = stage()
  const lists = [await listOf(1, alice), await listOf(2, bob)]
  await Promise.all(lists.map((list) => start(list)).map((judge) => judge(carol)))
  expect(await Promise.all([alice, bob, carol].map(start(await listOf(3))))).toEqual([
    'CERT_REVOKED',
    'CERT_REVOKED',
    'accepted',
  ])
})

test('a file that an editor saved again reads the same', async () => {
  const { path, start } = stage()
  await start(await listOf(1, alice))(alice)
  const text = JSON.stringify(JSON.parse(readFileSync(path, 'utf8')), null, 2).replaceAll('\n', '\r\n')
  for (const encoding of ['utf8', 'utf16le'] as const) {
    writeFileSync(path, `\ufeff${text}`, encoding)
    expect(await start()(alice)).toBe('CERT_REVOKED')
  }
})

test.each([
  ['empty', () => '', /damaged.*remove it/],
  ['cut short', (text) => text.slice(0, -9), /damaged/],
  ['changed in a digit', (text) => text.replace('"number":1', '"number":0'), /damaged.*checksum/],
  ['without a member', (text) => text.replace('"number":1,', ''), /damaged.*"number"/],
  ['of a later version', (text) => text.replace('"version":1', '"version":2'), /version 2.*Upgrade/],
  ['of another kind', () => JSON.stringify(ca.root), /not a revocation state/],
])('a file that is %s stops a verifier, and is left as it is', async (_, damage, message) => {
  const { path, start } = stage()
  await start(await listOf(1, alice))(alice)
  const damaged = damage(readFileSync(path, 'utf8'))
  const running = start(await listOf(2))
  writeFileSync(path, damaged)
  await expect(running.verify(bob)).rejects.toThrow(message)
  expect(errorOf(start).message).toMatch(message)
  expect(errorOf(start).message).toContain(path)
  expect(readFileSync(path, 'utf8')).toBe(damaged)
})

test('nobody is accepted while the file cannot be written', async () => {
  const { dir, start } = stage()
  const judge = start(await listOf(1, alice))
  rmSync(dir, { recursive: true })
  expect([await judge(alice), await judge(bob)]).toEqual(['CERT_REVOKED', 'STORE_UNAVAILABLE'])
  expect(errorOf(start).code).toBe('FILE_ERROR')
  mkdirSync(dir)
  expect([await judge(bob), await start()(alice)]).toEqual(['accepted', 'CERT_REVOKED'])
})

test('a path in place of a state, and a state that is to be shared, are refused', () => {
  const { path } = stage()
  expect(errorOf(() => new Verifier({ state: path as never })).message).toContain('revocationStateFile(path)')
  expect(errorOf(() => new Verifier({ state: revocationStateFile(path), shared: true })).code).toBe('INVALID_ARGUMENT')
})

test('version 1 stays readable', () => {
  const [signers] = Object.values(atOnce(parseState(readFileSync('tests/fixtures/revocation-state-v1.json'))))
  expect(signers.map(({ signer, number, entries }) => [signer?.serial, number, entries.length])).toEqual([
    [undefined, 7, 1],
    ['b'.repeat(32), 9, 1],
  ])
})

test('a long state is written and read in many steps, and is what a whole parse and checksum make of it', () => {
  const entries = [...strangers(1500).map(({ entry }) => entry), entryFor(alice.certificate, 'key-compromise')]
  const { serial, identity_hash, valid_from } = bob.certificate
  const signers = [
    { number: 2, signed_at: 3, entries: [] },
    { signer: { serial, identity_hash, valid_from }, number: 1, signed_at: 1, entries },
  ]
  const issuers = { b: signers, a: [] }
  const written = { type: 'revocation-state', version: 1, checksum: toHex(sha256(canonicalize(issuers))), issuers }
  expect(JSON.parse(Buffer.from(atOnce(encodeState(issuers))).toString())).toEqual(written)
  const bytes = Buffer.from(JSON.stringify(written))
  expect(atOnce(parseState(bytes))).toEqual(issuers)
  expect(Math.min([...parseState(bytes)].length, [...encodeState(issuers)].length)).toBeGreaterThan(10)

  entries[1400] = { ...entries[1400], serial: 'none' }
  expect(() => atOnce(parseState(atOnce(encodeState(issuers))))).toThrow('Its form is wrong')
})
