// What a distant client would wait for, counted in messages and connections.
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { RecordWriter } from '../../../xttps/protocol/records/record-writer.ts'
import { ServerIdentity } from '../../../xttps/server/server-identity.ts'
import { bytesOf, MEMORY_CARRIERS, memoryServer, urlOf } from '../../support/mocks/world.ts'
import { record } from '../tools/inspect/traffic.ts'

const MIB = 1024 * 1024

/** The control frames of one kind that either side writes from here on. */
function written(kind: string) {
  const control = vi.spyOn(RecordWriter.prototype, 'control')
  onTestFinished(() => control.mockRestore())
  return () => control.mock.calls.map(([frame]) => frame).filter((frame) => frame.kind === kind)
}

test.each([true, false])('with shortHandshake: %s, one outer connection carries all flights', async (short) => {
  const warning = vi.spyOn(console, 'warn').mockImplementation(() => {})
  onTestFinished(() => warning.mockRestore())
  const { writes } = await record('http', {}, 'client', short)
  const posts = writes.filter(({ turn: [from, bytes] }) => from === 'client' && bytes.includes('POST /'))
  expect(new Set(posts.slice(0, short ? 2 : 4).map(({ port }) => port)).size).toBe(1)
})

describe.each(MEMORY_CARRIERS)('over %s', (scheme) => {
  test.each([
    ['unchanged', 0],
    ['renewed', 1],
  ])('staples that are %s since HSR are sent %i more times', async (_, times) => {
    let current = new TextEncoder().encode('[]')
    const staples = vi.spyOn(ServerIdentity.prototype, 'staples').mockImplementation(() => current)
    onTestFinished(() => staples.mockRestore())
    function onHandshakeStep({ step }) {
      if (step === 'HSR' && times > 0) current = new TextEncoder().encode('[ ]')
    }
    const sent = written('staples')
    await memoryServer().client({ onHandshakeStep }).fetch(urlOf(scheme))
    expect(sent()).toHaveLength(times)
  })
})

test('a reader that keeps up gets the whole window at once, unless memory is short', async () => {
  const grants = written('window')
  async function largestGrant(limits) {
    const before = grants().length
    const client = memoryServer().client({ limits })
    await bytesOf(await client.fetch(urlOf('xttps', `/bytes/${MIB}`)))
    return Math.max(
      ...grants()
        .slice(before)
        .map(({ credit }) => credit),
    )
  }
  expect(await largestGrant({})).toBeGreaterThan(3 * MIB)
  expect(await largestGrant({ memory: 8 * MIB })).toBeLessThan(2 * MIB)
})
