// The rules that a request passed stay with it, and are judged again when its peer's claims narrow.
import { setTimeout as sleep } from 'node:timers/promises'
import { test } from 'vitest'
import { silenceErrors } from '../../support/endpoints.ts'
import { chooser, PATIENT, seeds } from '../../support/seeds.ts'
import { watchFaults } from '../guards/faults.ts'
import { begin, CHANGES, generate, type Plan } from './scene.ts'

const AT_ONCE = 48
/** The promised second, and as much again for a busy machine. */
const DEADLINE = 2000

/** What is wrong with a running request, once its trust has changed. */
async function faultsOf({ layout, change }: Plan, { ended, showing }: Awaited<ReturnType<typeof begin>>) {
  const { lost } = CHANGES[change]
  // `protect` has no rules, so only its trust can end a request.
  const mustEnd = change === 'the peer is removed' || (lost === 'admin' && layout !== 'protect')
  // A peer that is removed has no narrower claims to show.
  const views = change === 'the peer is removed' ? [] : await showing(lost)
  const faults = views.map((view) => `${view} shows the old role`)
  if (ended.has('as a success')) faults.push('its end looks like a success')
  for (const side of ['caller', 'route']) {
    if (ended.has(side) !== mustEnd) faults.push(`it ${mustEnd ? 'goes on' : 'ended needlessly'} for the ${side}`)
  }
  return faults
}

test('a running request ends when it would no longer be let in, and shows only what is granted', PATIENT, async () => {
  silenceErrors()
  const faults = watchFaults()
  for (const seed of seeds(1)) {
    const choose = chooser(seed)
    const plans = Array.from({ length: AT_ONCE }, () => generate(choose))
    const scenes = await Promise.all(plans.map(begin))
    for (const scene of scenes) scene.change()
    // In steps, so that time in which this process could not run counts for little.
    for (let waited = 0; waited < DEADLINE; waited += 50) await sleep(50)
    for (const [index, plan] of plans.entries()) {
      const scene = scenes[index]
      const note = (fault: string) => faults.note(`${plan.layout}, ${plan.change}: ${fault}`, { seed, ...plan })
      const mayRun = !plan.beforehand || CHANGES[plan.change].lost !== 'admin'
      if (scene.ran !== mayRun) note(scene.ran ? 'the handler ran, against the inner trust' : 'the handler never ran')
      else if (scene.ran) for (const fault of await faultsOf(plan, scene)) note(fault)
    }
  }
  faults.expectNone()
})
