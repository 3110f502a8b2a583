// A history is a setup and a list of steps. It comes from a seed, and has a text form from which it can be played again.
import fc from 'fast-check'
import { BASICS, OPENINGS, STEPS, THEMES } from './steps/index.ts'
import { SETUPS } from './world.ts'

export interface History {
  setup: string[]
  /** Each of a step's choices is an index into what there is to choose from. */
  steps: { name: string; choices: number[] }[]
}

const LENGTH = 32
const THEMES_AT_ONCE = 4

/** `without` names setups, themes and steps to leave out. */
export function generate(seed: number, without: string[]): History {
  const known = [...SETUPS, ...Object.keys(THEMES), ...Object.keys(STEPS)]
  const unknown = without.find((name) => !known.includes(name))
  if (unknown) throw new Error(`There is no ${unknown} to leave out. There are: ${known.join(', ')}`)
  const allowed = (names: string[]) => names.filter((name) => !without.includes(name))
  const choices = fc.array(fc.nat(59), { minLength: 4, maxLength: 4 })
  const stepsIn = (lists: string[]) => allowed(lists.flatMap((list) => list?.split(' ') ?? []))
  const oneOf = (...names: string[]) => fc.record({ name: fc.constantFrom(...names), choices })
  const stepsFor = (themes: string[]) => {
    const opening = stepsIn(themes.map((theme) => OPENINGS[theme])).map((name) => oneOf(name))
    const any = oneOf(...stepsIn([BASICS, ...themes.map((theme) => THEMES[theme])]))
    return fc.tuple(...opening, ...Array(LENGTH - opening.length).fill(any))
  }
  const theme = fc.constantFrom(...allowed(Object.keys(THEMES)))
  const history = fc.record({
    setup: fc.subarray(SETUPS).map(allowed),
    steps: fc.array(theme, { minLength: THEMES_AT_ONCE, maxLength: THEMES_AT_ONCE }).chain(stepsFor),
  })
  return fc.sample(history, { seed, numRuns: 1, unbiased: true })[0]
}

export function format({ setup, steps }: History): string {
  return [...setup, ...steps.map(({ name, choices }) => [name, ...choices].join('.'))].join(' ')
}

export function parse(text: string): History {
  const words = text.trim().split(/\s+/)
  const steps = words.filter((word) => !SETUPS.includes(word)).map((word) => word.split('.'))
  return {
    setup: words.filter((word) => SETUPS.includes(word)),
    steps: steps.map(([name, ...choices]) => ({ name, choices: choices.map(Number) })),
  }
}

/** Drops steps, in ever smaller runs, and then setups, for as long as the history `stillFails`. */
export async function shrink(history: History, stillFails: (shorter: History) => Promise<boolean>): Promise<History> {
  let best = history
  for (const size of [8, 4, 2, 1, 1]) {
    for (let at = best.steps.length - 1 - size; at >= 0; at -= size) {
      const shorter = { ...best, steps: best.steps.toSpliced(at, size) }
      if (await stillFails(shorter)) best = shorter
    }
  }
  for (const dropped of history.setup) {
    const plainer = { ...best, setup: best.setup.filter((name) => name !== dropped) }
    if (await stillFails(plainer)) best = plainer
  }
  return best
}
