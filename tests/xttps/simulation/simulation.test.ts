// The channel's promises, under any order of calls, aborts, closes, restarts and faults.
import { afterEach, expect, test, vi } from 'vitest'
import { XttpsError } from 'xttps'
import { RecordWriter } from '../../../xttps/protocol/records/record-writer.ts'
import { MemoryBudget } from '../../../xttps/transport/budget.ts'
import { silenceErrors } from '../../support/endpoints.ts'
import { chooser, PATIENT, seeds } from '../../support/seeds.ts'
import { type CallRecord, createWorld } from './world.ts'

const STEPS = 25
const MINUTE = 60_000
const { request: writeRequest } = RecordWriter.prototype
const { add } = MemoryBudget.prototype

afterEach(() => {
  vi.useRealTimers()
  RecordWriter.prototype.request = writeRequest
  MemoryBudget.prototype.add = add
})

async function passUntil(done: () => unknown, most: number) {
  for (let passed = 0; passed < most && !done(); passed += 2000) await vi.advanceTimersByTimeAsync(2000)
}

/** Gives the promises that were broken. */
async function simulate(seed: number) {
  vi.useFakeTimers({
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'setImmediate', 'Date', 'performance'],
  })
  const choose = chooser(seed)
  const faults = choose.pick(0, 0.03, 0.15)
  const world = createWorld(choose, faults)
  const { calls, wrongs, network } = world
  let held = 0
  RecordWriter.prototype.request = function (stream, head) {
    const { id, signal } = calls[Number(head.path.split('/')[1])]
    if (signal.aborted) wrongs.push(`call ${id} was sent after its abort`)
    writeRequest.call(this, stream, head)
  }
  MemoryBudget.prototype.add = function (owner, bytes) {
    held += bytes
    return add.call(this, owner, bytes)
  }

  for (let step = 0; step < STEPS; step++) {
    world.step()
    await vi.advanceTimersByTimeAsync(choose.pick(0, 0, 1, 3, 10, 40, 1500))
  }
  network.faults = 0
  // A provider that hung just now has yet to run out of time.
  await vi.advanceTimersByTimeAsync(10_000)
  await passUntil(() => calls.every(({ outcome }) => outcome), 10 * MINUTE)
  // Once all is well again, a client gets through, at the latest when it has noticed a silent connection.
  for (const [user, scheme] of world.users.flatMap((each) => [
    [each, 'http'],
    [each, 'xttps'],
  ])) {
    let last: CallRecord | undefined
    for (let tries = 0; tries < 2 && last?.outcome !== 'ok'; tries++) {
      last = world.call(user, scheme, 'GET')
      await passUntil(() => last.outcome, 2 * MINUTE)
    }
    if (last.outcome !== 'ok') wrongs.push(`a client never recovered over ${scheme}: ${last.outcome}`)
  }
  let closed = false
  world.closeAll().then(() => {
    closed = true
  })
  await passUntil(() => closed && vi.getTimerCount() === 0, 10 * MINUTE)

  for (const { id, method, runs, outcome, signal, doomed, atRisk } of calls) {
    const broken = {
      'never settled': !outcome,
      'ran twice': method !== 'GET' && runs > 1,
      'ran, and said that it did not': outcome?.mayHaveExecuted === false && runs > 0,
      'succeeded without running': outcome === 'ok' && runs === 0,
      "failed with another's error":
        outcome instanceof Error && !(outcome instanceof XttpsError) && outcome !== signal.reason,
      'failed although nothing did':
        faults === 0 && !doomed && !(atRisk && outcome?.mayHaveExecuted) && outcome !== 'ok' && !signal.aborted,
    }
    for (const [promise, is] of Object.entries(broken))
      if (is) wrongs.push(`call ${id} ${promise}: ${method} ${outcome}`)
  }
  const left = {
    'closes unfinished': +!closed,
    timers: vi.getTimerCount(),
    connections: network.open.size,
    'bytes of a budget': held,
  }
  for (const [what, count] of Object.entries(left)) if (count) wrongs.push(`${count} ${what} left`)
  vi.useRealTimers()
  return wrongs
}

test('no order of events breaks a promise', PATIENT, async () => {
  silenceErrors()
  for (const seed of seeds(12)) expect.soft([...new Set(await simulate(seed))], `seed ${seed}`).toEqual([])
})
