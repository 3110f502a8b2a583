// Today's rates over those of the released commit. Usage: node tests/bench/release.mjs [--rounds 15] [--time 400] [RACE…]
import { execFileSync } from 'node:child_process'
import { mkdirSync, symlinkSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { parseArgs } from 'node:util'
import { contender, dir, interleave, median, withAuthority } from './transport/race.mjs'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '15' }, time: { type: 'string', default: '400' } },
})

const TCP = ['tcp', 'xttps', { scheme: 'xttps' }, { pow: { min: 0, max: 0 } }]
const over = (scheme) => ['http', 'xttps', { scheme }]
const RACES = {
  'tcp-json': { work: 'json', inFlight: 32, recipe: TCP },
  'tcp-bulk': { work: 'bulk', inFlight: 1, recipe: TCP },
  'tcp-connect': { work: 'connect', inFlight: 8, warmUp: 25_000, recipe: TCP },
  'ws-json': { work: 'json', inFlight: 32, recipe: over('ws') },
  'http-json': { work: 'json', inFlight: 32, recipe: over('http') },
  'http-bulk': { work: 'bulk', inFlight: 1, recipe: over('http') },
}

function buildRelease() {
  const cwd = join(dir, 'release')
  mkdirSync(cwd)
  execFileSync('tar', ['-x'], { cwd, input: execFileSync('git', ['archive', '6f48053'], { maxBuffer: 2 ** 28 }) })
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'))
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd })
  return pathToFileURL(join(cwd, 'tests/bench/transport/'))
}

await withAuthority(async () => {
  const base = buildRelease()
  for (const name of positionals.length > 0 ? positionals : Object.keys(RACES)) {
    const { recipe, ...load } = RACES[name]
    const [today, released] = [await contender('today', recipe), await contender('released', recipe, { base })]
    await interleave([today, released], { warmUp: 6000, ...load }, values)
    const ratio = (key) => median(today.rounds.map((round, at) => round[key] / released.rounds[at][key])).toFixed(2)
    const costs = `CPU for each: client ${ratio('clientCpu')}, server ${ratio('serverCpu')}`
    console.log(`${name}, Node ${process.version}: rate ${ratio('rate')}; ${costs}`)
  }
})
