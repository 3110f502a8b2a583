// A notice may carry its delta. That spares a fetch, and is believed no more than one.
import { expect, onTestFinished, test, vi } from 'vitest'
import { encodeNotice, NoticeReader } from '../../../xssl/revocation/documents/events.ts'
import { publishList } from '../../../xssl/revocation/documents/publish.ts'
import { MAX_EVENT_LINE, MAX_PUSHED_DELTA_BYTES } from '../../../xssl/revocation/limits.ts'
import { createRoot } from '../../support/pki.ts'
import { entryFor, LISTS, ownKey, pass, useScene } from './stand-in.ts'

const { scene, session } = useScene()

async function subscribed() {
  const { ends } = await session(scene.service.verifier())
  await pass(1000)
  return { ends, held: scene.desk.number, fetches: () => scene.service.count(LISTS) }
}

test('it ends a session without a fetch', async () => {
  const { ends, held, fetches } = await subscribed()
  const before = fetches()
  await scene.desk.revoke(scene.alice.certificate, undefined, { announce: false })
  scene.desk.announce(encodeNotice(scene.desk.number, await scene.desk.list.since(held)))
  await pass(1000)
  expect([ends, fetches()]).toEqual([['CERT_REVOKED'], before])
})

test("an altered one, or another issuer's, changes nothing, and the notice still causes a fetch", async () => {
  const { ends, held, fetches } = await subscribed()
  const other = await scene.ca.issue()
  await scene.desk.revoke(other.certificate, undefined, { announce: false })
  const text = Buffer.from(await scene.desk.list.since(held)).toString()
  const rows = [{ number: 1, entry: entryFor(scene.alice.certificate) }]
  const foreign = await publishList({ signer: ownKey(await createRoot()), number: 2 * held, now: Date.now(), rows })
  for (const delta of [
    Buffer.from(text.replace(other.certificate.serial, scene.alice.certificate.serial)),
    foreign.full(),
  ]) {
    const before = fetches()
    scene.desk.announce(encodeNotice(2 * held, delta))
    await pass(1000)
    expect([ends, fetches() > before]).toEqual([[], true])
  }
})

test('after one that brought nothing, no other is read until a fetch has ended', async () => {
  const { held } = await subscribed()
  scene.service.state = 'silent'
  const parse = vi.spyOn(JSON, 'parse')
  onTestFinished(() => parse.mockRestore())
  for (let count = 0; count < 5; count++) {
    scene.desk.announce(encodeNotice(held + 1, Buffer.from('{"junk":1}')))
    await pass(10)
  }
  expect(parse.mock.calls.filter(([text]) => text.includes('junk'))).toHaveLength(1)
})

test('the largest fits the lines that every release reads, and an endless one ends the stream', () => {
  const notice = encodeNotice(7, new Uint8Array(MAX_PUSHED_DELTA_BYTES))
  expect(Math.max(...notice.split('\n').map((line) => line.length))).toBeLessThanOrEqual(MAX_EVENT_LINE)
  expect(new NoticeReader().read(Buffer.from(notice), 0)).toBe(7)
  expect(() => new NoticeReader().read(Buffer.from(notice.replace('data', 'x').repeat(2)), 0)).toThrow('overlong delta')
})
