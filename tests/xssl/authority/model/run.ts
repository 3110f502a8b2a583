import { expect } from 'vitest'
import { check } from './check.ts'
import { Fault } from './fault.ts'
import { format, generate, type History, parse, shrink } from './history.ts'
import { STEPS } from './steps/index.ts'
import { World } from './world.ts'

const {
  /** How many histories to play. Each has a seed of its own, counted up from the first. */
  XTTPS_MODEL_RUNS,
  XTTPS_MODEL_SEED = '1',
  /** Setups, themes and steps to leave out, between commas. */
  XTTPS_MODEL_WITHOUT = '',
  /** `0` reports each history as far as it was played, which is much quicker. */
  XTTPS_MODEL_SHRINK,
  /** Histories as a report prints them, between semicolons, to play in place of generated ones. */
  XTTPS_MODEL_HISTORY,
} = process.env
export const MODEL_TIMEOUT = { timeout: 300_000 + 30_000 * Number(XTTPS_MODEL_RUNS ?? 0) }

type CreateDatabase = () => Promise<string>

/** Plays one history up to its first fault, and holds the authority to the model after each step. */
async function play({ setup, steps }: History, createDatabase?: CreateDatabase) {
  const world = new World(setup, createDatabase)
  const played: History = { setup, steps: [] }
  let fault: Fault | undefined
  try {
    await world.start()
    await world.followers.start()
    for (const step of steps) {
      played.steps.push(step)
      world.story.push(step.name)
      const choices = step.choices.values()
      await STEPS[step.name](world, (among) => among[(choices.next().value ?? 0) % among.length])
      await check(world)
    }
  } catch (error) {
    const where = played.steps.at(-1)?.name ?? 'the setup'
    fault = error instanceof Fault ? error : new Fault(`${where} failed (${error.code ?? error.name})`, error.stack)
  } finally {
    await world.stop()
  }
  // One rule can be broken in many ways, and the step that broke it tells them apart.
  const finding = fault && `${fault.rule}, at ${played.steps.at(-1)?.name}`
  return { played, fault, finding, story: world.story, verdicts: world.verdicts }
}

async function report(finding: string, history: History, origins: string[], createDatabase?: CreateDatabase) {
  const stillFails = async (shorter: History) => (await play(shorter, createDatabase)).finding === finding
  const shortest = XTTPS_MODEL_HISTORY || XTTPS_MODEL_SHRINK === '0' ? history : await shrink(history, stillFails)
  const { story, fault } = await play(shortest, createDatabase)
  return [`# ${finding} (${origins.join(', ')})`, `XTTPS_MODEL_HISTORY='${format(shortest)}'`, ...story, fault?.message]
}

function historiesToPlay(runs: number): [origin: string, history: History][] {
  if (XTTPS_MODEL_HISTORY) return XTTPS_MODEL_HISTORY.split(';').map((text) => ['given', parse(text)])
  const without = XTTPS_MODEL_WITHOUT.split(',').filter(Boolean)
  const seeds = Array.from({ length: Number(XTTPS_MODEL_RUNS ?? runs) }, (_, index) => Number(XTTPS_MODEL_SEED) + index)
  return seeds.map((seed) => [`seed ${seed}`, generate(seed, without)])
}

/** Plays all the histories, and then reports each kind of fault once, shrunk to a short history. */
export async function playHistories(runs: number, createDatabase?: CreateDatabase) {
  const seen = { accept: 0, refuse: 0 }
  const findings = new Map<string, { history: History; origins: string[] }>()
  for (const [origin, history] of historiesToPlay(runs)) {
    const { played, finding, verdicts } = await play(history, createDatabase)
    seen.accept += verdicts.accept
    seen.refuse += verdicts.refuse
    if (!finding) continue
    const known = findings.get(finding) ?? { history: played, origins: [] }
    if (played.steps.length < known.history.steps.length) known.history = played
    findings.set(finding, { ...known, origins: [...known.origins, origin] })
  }
  for (const [finding, { history, origins }] of findings) {
    console.error((await report(finding, history, origins, createDatabase)).join('\n'))
  }
  expect([...findings.keys()]).toEqual([])
  // A model that demanded next to nothing would pass too.
  if (!XTTPS_MODEL_HISTORY && !XTTPS_MODEL_RUNS) expect(Math.min(seen.accept, seen.refuse)).toBeGreaterThan(20)
}
