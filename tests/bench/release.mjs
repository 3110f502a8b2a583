// Today's rates over those of the last release, in interleaved rounds. It fails if a row falls by more than a tenth.
// Usage: node tests/bench/release.mjs [--quick] [--node PROGRAM]… [--rounds 15] [--time 400] [RACE…]
// Without --node it runs on this Node, and on the Node 24 of tests/system/runtimes if that is installed.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, symlinkSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { parseArgs } from 'node:util'
import { contender, dir, interleave, median, withAuthority } from './transport/race.mjs'

const RELEASE = 'e4c6edd'
const LEAST_RATIO = 0.9
const NODE_24 = resolve('tests/system/runtimes/node_modules/node/bin/node')

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean' },
    node: { type: 'string', multiple: true, default: [process.execPath, NODE_24].filter(existsSync) },
    rounds: { type: 'string', default: '15' },
    time: { type: 'string' },
  },
})
/** A quick run takes about two minutes for each Node. */
const pace = { rounds: values.rounds, time: values.time ?? (values.quick ? 300 : 400) }
const warmUps = values.quick ? { connect: 5000, other: 2500 } : { connect: 25_000, other: 6000 }

const CARRIERS = {
  tcp: ['tcp', 'xttps', { scheme: 'xttps' }, { pow: { min: 0, max: 0 } }],
  ws: ['http', 'xttps', { scheme: 'ws' }],
  http: ['http', 'xttps', { scheme: 'http' }],
}
const RACES = { 'tcp-connect': { work: 'connect', inFlight: 8, warmUp: warmUps.connect, recipe: CARRIERS.tcp } }
for (const [carrier, recipe] of Object.entries(CARRIERS)) {
  RACES[`${carrier}-json`] = { work: 'json', inFlight: 32, warmUp: warmUps.other, recipe }
  RACES[`${carrier}-bulk`] = { work: 'bulk', inFlight: 1, warmUp: warmUps.other, recipe }
}

function buildRelease() {
  const cwd = join(dir, 'release')
  mkdirSync(cwd)
  execFileSync('tar', ['-x'], { cwd, input: execFileSync('git', ['archive', RELEASE], { maxBuffer: 2 ** 28 }) })
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'))
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd })
  return pathToFileURL(join(cwd, 'tests/bench/transport/'))
}

async function race(name, execPath, base) {
  const { recipe, ...load } = RACES[name]
  const today = await contender('today', recipe, { execPath })
  const released = await contender('released', recipe, { execPath, base })
  await interleave([today, released], load, pace)
  const ratio = (key) => median(today.rounds.map((round, at) => round[key] / released.rounds[at][key])).toFixed(2)
  const fell = Number(ratio('rate')) < LEAST_RATIO
  const costs = `CPU for each: client ${ratio('clientCpu')}, server ${ratio('serverCpu')}`
  console.log(`${name.padEnd(11)} rate ${ratio('rate')}; ${costs}${fell ? '; SLOWER' : ''}`)
  if (fell) process.exitCode = 1
}

await withAuthority(async () => {
  const base = buildRelease()
  for (const execPath of values.node) {
    console.log(`\nToday over ${RELEASE}, on Node ${String(execFileSync(execPath, ['--version'])).trim()}`)
    for (const name of positionals.length > 0 ? positionals : Object.keys(RACES)) await race(name, execPath, base)
  }
})
