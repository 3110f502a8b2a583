// A full table of unfinished handshakes drops its oldest connection, whose client may be honest and at work.
import { expect, test } from 'vitest'
import { messagesOver } from '../../support/mocks/frames.ts'
import { answerOf, solve } from '../../support/mocks/mock-client.ts'
import { FULL, memoryServer, outcome, urlOf } from '../../support/mocks/world.ts'

/** A client whose connection is crowded out by two others as soon as `step` has ended. */
function crowdedAt(step: string) {
  const server = memoryServer({ ...FULL, limits: { pendingHandshakes: 2 } })
  const steps = []
  const onHandshakeStep = (ended) => {
    if (steps.push(ended.step) && ended.step === step) for (let count = 0; count < 2; count++) server.link()
  }
  return { server, steps, client: server.client({ onHandshakeStep }) }
}

test('a client that is dropped while it works gets in on a new connection, without working again', async () => {
  const { server, steps, client } = crowdedAt('HPR')
  expect(await outcome(client.fetch(urlOf('xttps')))).toBe('ok')
  expect(steps.filter((step) => /work|HSK/.test(step))).toEqual(['work', 'HSK', 'HSK'])
  expect(server.codes()).toContain('OVERLOADED')
})

test('a client comes back only once in each of its two handshakes', async () => {
  const { steps, client } = crowdedAt('HSK')
  expect(await outcome(client.fetch(urlOf('xttps')))).not.toBe('ok')
  expect(steps.filter((step) => step === 'HSK')).toHaveLength(4)
})

test('a connection that opens with HSK needs a challenge that is solved and unspent', async () => {
  const server = memoryServer({ pow: { min: 12, max: 12 } })
  const opening = async (hsk: Uint8Array) => answerOf(await messagesOver(server.link()).send(hsk))
  const { hsk } = await solve(messagesOver(server.link()).send)
  const unsolved = await solve(messagesOver(server.link()).send, { hsk: { proof: new Uint8Array(0) } })
  expect([await opening(unsolved.hsk), await opening(hsk), await opening(hsk)]).toEqual([
    'POW_INVALID',
    'HSR',
    'POW_SPENT',
  ])
})

test('a break after the first HSK has arrived counts as the break, not as a spent solution, so a new handshake follows', async () => {
  const server = memoryServer(FULL)
  let links = 0
  function connect() {
    const { readable, writable } = server.link()
    if (links++ > 0) return { readable, writable }
    const cutAtHsr = new TransformStream({
      transform: (chunk, to) => (chunk[1] === 4 ? to.terminate() : to.enqueue(chunk)),
    })
    return { readable: readable.pipeThrough(cutAtHsr), writable }
  }
  expect(await outcome(server.client({ connect }).fetch(urlOf('xttps')))).toBe('ok')
  expect(server.codes()).toEqual(['POW_SPENT'])
})
