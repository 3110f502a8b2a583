// A verifier that restarts during an outage rides it out on the lists beside its state.
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { revocationStateFile } from 'xttps/node'
import { encodeChain } from 'xttps/xssl'
import { checkList } from '../../../xssl/revocation/documents/list.ts'
import { parseSavedLists } from '../../../xssl/revocation/knowledge/saved-lists.ts'
import { atOnce } from '../../../xssl/runtime/steps.ts'
import { createRoot } from '../../support/pki.ts'
import { scratchDirectory } from '../../support/process.ts'
import { codeOf, delegate, HOUR, StandIn, strangers, URL_OF_SERVICE } from './stand-in.ts'

const LACKING = 'REVOCATION_UNAVAILABLE'
const ca = await createRoot({ url: URL_OF_SERVICE })
const [alice, bob] = [await ca.issue(), await ca.issue()]

async function stage(settings = {}) {
  const { dir, remove } = scratchDirectory('lists')
  const service = new StandIn()
  const desk = await service.serve(ca, settings)
  const path = join(dir, 'state.json')
  const writes: Promise<unknown>[] = []
  onTestFinished(async () => {
    vi.useRealTimers()
    service.close()
    await Promise.allSettled(writes)
    remove()
  })
  /** A new process, which is asked about one peer at a time. */
  function start(options = {}) {
    const file = revocationStateFile(path)
    const update = (change) => writes[writes.push(file.lists.update(change)) - 1] as Promise<void>
    const verifier = service.verifier({
      state: { ...file, lists: { ...file.lists, update } },
      network: 'on-use',
      ...options,
    })
    return (holder = alice, trust = ca.trust) =>
      codeOf(verifier.verify(encodeChain(holder), { trust })).finally(() => Promise.allSettled(writes))
  }
  return { service, desk, start, path, lists: `${path}.lists` }
}

test('the good get in and the revoked do not, and the service is followed again once it is back', async () => {
  const { service, desk, start } = await stage({ rows: strangers(600) })
  await desk.revoke(bob.certificate)
  await start()()
  service.go('refusing')
  const judge = start({ network: 'follow' })
  expect([await judge(alice), await judge(bob)]).toEqual(['accepted', 'CERT_REVOKED'])
  await desk.revoke(alice.certificate)
  service.go('up')
  await vi.waitFor(async () => expect(await judge(alice)).toBe('CERT_REVOKED'))
})

test('they count only once a fetch has failed', async () => {
  const { desk, start } = await stage()
  await start()()
  await desk.revoke(alice.certificate)
  expect([await start({ network: 'none' })(), await start()()]).toEqual([LACKING, 'CERT_REVOKED'])
})

test('one that is older than the recorded number does not count, whoever recorded that and when', async () => {
  const { service, desk, start, lists } = await stage()
  await start()()
  copyFileSync(lists, `${lists}.old`)
  const startedEarly = start()
  await desk.sign()
  await start()()
  copyFileSync(`${lists}.old`, lists)
  service.go('refusing')
  expect([await startedEarly(), await start()()]).toEqual([LACKING, LACKING])
})

test('expiry and maxStale hold', async () => {
  const { service, start } = await stage()
  await start()()
  service.go('refusing')
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + HOUR })
  expect([await start({ maxStale: HOUR / 2 })(), await start()()]).toEqual([LACKING, 'accepted'])
  vi.setSystemTime(Date.now() + 24 * HOUR)
  expect(await start()()).toBe(LACKING)
})

test('one whose signer has been revoked does not count', async () => {
  const signer = await delegate(ca)
  const { service, desk, start, lists } = await stage({ signer, skew: 60_000 })
  await start()()
  copyFileSync(lists, `${lists}.old`)
  await (await service.serve(ca)).revoke(signer.certificate)
  expect(desk.number).toBeGreaterThan(Date.now())
  await start()()
  copyFileSync(`${lists}.old`, lists)
  service.go('refusing')
  expect(await start()()).toBe(LACKING)
})

test.each([
  ['a later end', (text) => text.replace(/"next_update":"2/, '"next_update":"3')],
  ['an entry less', (text) => text.replace(/"entries":\[.*?\]/, '"entries":[]')],
  ['half of it', (text) => text.slice(0, 200)],
])('a file with %s is no evidence, and the next list replaces it', async (_, damage) => {
  const { service, start, lists } = await stage({ rows: strangers(1) })
  await start()()
  writeFileSync(lists, damage(readFileSync(lists, 'utf8')))
  service.go('refusing')
  expect(await start()()).toBe(LACKING)
  service.go('up')
  expect(await start()()).toBe('accepted')
  service.go('refusing')
  expect(await start()()).toBe('accepted')
})

test('the refusal names a damaged file', async () => {
  const { service, path, lists } = await stage()
  writeFileSync(lists, '{"type":"saved-')
  service.go('refusing')
  const verifier = service.verifier({ state: revocationStateFile(path), network: 'on-use' })
  await expect(verifier.verify(encodeChain(alice), { trust: ca.trust })).rejects.toThrow(`${lists}, cannot be loaded`)
})

test('locks that a dead process left delay nobody', async () => {
  const { service, start, path, lists } = await stage()
  await start()()
  const locks = [`${path}.lock`, `${lists}.lock`]
  for (const lock of locks) writeFileSync(lock, '')
  service.go('refusing')
  const file = revocationStateFile(path)
  const state = { ...file, lists: { ...file.lists, update: async () => {} } }
  await service.verifier({ state, network: 'on-use' }).verify(encodeChain(alice), { trust: ca.trust })
  // A waiter would have removed them.
  for (const lock of locks) rmSync(lock)
})

test.each(['{"type":"saved-lists","version":2}', '{"mine":1}'])('%s is left, and refuses nobody', async (text) => {
  const { start, lists } = await stage()
  writeFileSync(lists, text)
  expect([await start()(), readFileSync(lists, 'utf8')]).toEqual(['accepted', text])
})

test("processes keep each other's lists, also through an editor", async () => {
  const { service, start, lists } = await stage()
  const partner = await createRoot({ url: URL_OF_SERVICE })
  const carol = await partner.issue()
  await service.serve(partner)
  await Promise.all([start()(), start()(carol, partner.trust)])
  service.go('refusing')
  const text = JSON.stringify(JSON.parse(readFileSync(lists, 'utf8')), null, 2).replaceAll('\n', '\r\n')
  for (const encoding of ['utf8', 'utf16le'] as const) {
    writeFileSync(lists, `\ufeff${text}`, encoding)
    const judge = start()
    expect([await judge(), await judge(carol, partner.trust)]).toEqual(['accepted', 'accepted'])
  }
})

test('version 1 stays readable', () => {
  const [list] = atOnce(parseSavedLists(readFileSync('tests/fixtures/saved-lists-v1.json')))
  expect(checkList(list, Date.parse(list.this_update)).added).toHaveLength(1)
})
