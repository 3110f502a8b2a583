// A function of the user's that throws or rejects costs its own call at most, and somebody learns why.
import { setTimeout as sleep } from 'node:timers/promises'
import { inspect } from 'node:util'
import { onTestFinished, test, vi } from 'vitest'
import { chooser, PATIENT, seeds } from '../../support/seeds.ts'
import { CARRIERS, type Scheme } from '../../support/serve.ts'
import { watchFaults } from '../guards/faults.ts'
import { CALLBACKS } from './callbacks.ts'

const CAUSE = 'the directory is down'
/** What tells a caller that it is unwelcome, and that trying again is of no use. */
const REFUSAL = /^(401|403|REFUSED|PEER_\w+|PLAIN_REQUEST|CERT_\w+)$/

const FAILURES = {
  'an Error': () => new Error(CAUSE),
  'an error with a code': () => Object.assign(new Error(CAUSE), { code: 'ECONNREFUSED' }),
  'a string': () => CAUSE,
  undefined: () => undefined,
}

/** All that reaches the console, a reporting hook or the caller. */
function listenForReports() {
  const reports: unknown[] = []
  const hear = (...words: unknown[]) => void reports.push(words)
  const spies = [vi.spyOn(console, 'error'), vi.spyOn(console, 'warn'), vi.spyOn(process, 'emitWarning')]
  for (const spy of spies) spy.mockImplementation(hear)
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore()
  })
  return { hear, take: () => inspect(reports.splice(0), { depth: 8 }) }
}

async function tryOne(name: string, trial: { how: string; scheme: Scheme; failure: string }, faults, reports) {
  const { call, guards, observes } = CALLBACKS[name]
  const { how, scheme, failure } = trial
  const note = (fault: string) => faults.note(`${name} ${how}: ${fault}`)
  let calls = 0
  function fail() {
    calls++
    if (how === 'rejects') return Promise.reject(FAILURES[failure]())
    throw FAILURES[failure]()
  }
  const handle = () => void (guards && note('the handler ran'))
  const hooks = { onRefusal: reports.hear, onClose: reports.hear, onWarning: reports.hear }
  const outcome = await call({ scheme, fail, handle, hooks }).then(
    (response) => `${response?.status}`,
    (error) => reports.hear(error) ?? `${error?.code}`,
  )
  // Node tells of an unhandled rejection in a later turn.
  await sleep(10)
  const reported = reports.take()
  if (calls === 0) note('the test did not reach it')
  if (REFUSAL.test(outcome)) note(`the outage is called a refusal (${outcome})`)
  if (observes && outcome !== '200') note(`the call failed with it (${outcome})`)
  if (failure !== 'undefined' && !reported.includes(CAUSE)) note('nobody learns the cause')
}

test('each callback may throw or reject', PATIENT, async () => {
  const [faults, reports] = [watchFaults(), listenForReports()]
  for (const seed of seeds(1)) {
    const { pick } = chooser(seed)
    for (const [name, { carriers = CARRIERS }] of Object.entries(CALLBACKS)) {
      for (const how of ['throws', 'rejects']) {
        const trial = { seed, how, scheme: pick(...carriers), failure: pick('an Error', ...Object.keys(FAILURES)) }
        faults.trying = { name: `${name} ${how}`, input: trial }
        await tryOne(name, trial, faults, reports)
      }
    }
  }
  faults.expectNone()
})
