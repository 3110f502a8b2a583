// Generated programs, many at once, over plain HTTP and over something that should behave like it.
import { Hono } from 'hono'
import { expect } from 'vitest'
import { servePlain, silenceErrors } from '../../support/endpoints.ts'
import { chooser, seeds } from '../../support/seeds.ts'
import { play, routes } from './play.ts'
import { generate, type Program } from './programs.ts'

const AT_ONCE = 24
type Seen = Awaited<ReturnType<typeof play>>

/** All the differences that stay, each with the way to leave it out. docs/guides/client.md repeats the list. */
export const DIFFERENCES: Record<
  string,
  (seen: Seen, program: Program, isPlain: boolean, byNodeServer: boolean) => unknown
> = {
  'A failure is an `XttpsError`, where `fetch` gives a `TypeError`.': ({ caller }, _, isPlain) => {
    if (caller.error?.name === (isPlain ? 'TypeError' : 'XttpsError')) caller.error = 'failed'
    else if (caller.error?.name) caller.error = caller.error.name
  },
  'A response that cannot be sent whole fails its call, where plain HTTP may give a 500 or fail only the body.': (
    seen,
    { answer, method },
  ) => {
    const faulty = answer === 'bad header' || (method !== 'HEAD' && ['short', 'broken', 'locked'].includes(answer))
    if (faulty && (seen.caller.error === 'failed' || seen.caller.status === 500)) seen.caller = { error: 'failed' }
  },
  "A response's headers can be changed.": ({ caller }, _, isPlain) => {
    if (isPlain && caller.changeable === false) caller.changeable = true
  },
  "`statusText` is the route's own, where Node's server fills in the standard phrase.": (
    { caller },
    { answer, statusText },
    _,
    byNodeServer,
  ) => {
    if (byNodeServer && caller.status) caller.statusText = ['foreign', 'throw'].includes(answer) ? '' : statusText
  },
}

/** `others` are the ways to reach `routes`, by name. */
export async function differential(
  others: Record<string, { fetch: typeof fetch; origin: string; byNodeServer?: boolean }>,
  { count = 6, overrideGlobalObjects = true } = {},
) {
  silenceErrors()
  const plain = {
    fetch,
    byNodeServer: true,
    origin: await servePlain(routes(new Hono(), false), overrideGlobalObjects),
  }
  async function observe(program: Program, way: typeof plain) {
    const seen = await play(program, way.fetch, way.origin)
    for (const leaveOut of Object.values(DIFFERENCES)) leaveOut(seen, program, way === plain, way.byNodeServer)
    return seen
  }
  for (const seed of seeds(count)) {
    const choose = chooser(seed)
    const programs = Array.from({ length: AT_ONCE }, (_, id) => generate(choose, id))
    const expected = await Promise.all(programs.map((program) => observe(program, plain)))
    for (const [name, way] of Object.entries(others)) {
      const seen = await Promise.all(programs.map((program) => observe(program, way)))
      for (const [id, program] of programs.entries()) {
        // Plain HTTP has races of its own, so it is asked again, alone, before it is believed.
        const same = JSON.stringify(seen[id]) === JSON.stringify(expected[id])
        const oracle = same ? expected[id] : await observe(program, plain)
        expect.soft(seen[id], `seed ${seed}, over ${name}: ${JSON.stringify(program)}`).toEqual(oracle)
      }
    }
  }
}
