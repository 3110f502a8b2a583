// What each fast path gains by itself. Usage: node tests/bench/fast-paths.mjs [--rounds 15] [--time 400] [RACE…]
// A gain is the rate with every fast path over the rate with all but one, in the same round. Three contenders
// have them all, and show the noise.

import { execFileSync } from 'node:child_process'
import { parseArgs } from 'node:util'
import { XSSL } from './transport/credentials.mjs'
import { contender, dir, interleave, median, withAuthority } from './transport/race.mjs'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '15' }, time: { type: 'string', default: '400' } },
})

const TCP = ['tcp', 'xttps', { scheme: 'xttps' }, { pow: { min: 0, max: 0 } }]
const HTTP = ['http', 'xttps', { scheme: 'http' }]
const RACES = {
  tcp: {
    work: 'json',
    inFlight: 32,
    recipe: TCP,
    paths: ['lazy-request', 'lazy-response', 'unbuilt-response', 'rosters'],
  },
  http: {
    work: 'json',
    inFlight: 32,
    warmUp: 4000,
    recipe: HTTP,
    paths: ['undici', 'hmac', 'short-calls'],
  },
  bulk: {
    work: 'bulk',
    inFlight: 1,
    recipe: TCP,
    paths: ['release', 'warm-memory', 'ballast', 'read-buffer', 'staging'],
  },
  websocket: {
    work: 'bulk',
    inFlight: 1,
    warmUp: 5000,
    recipe: ['http', 'xttps', { scheme: 'ws' }],
    paths: ['spent-chunks'],
  },
}

const KEYS = `import { generateKey } from 'xttps/crypto'
import { signCertificate } from 'xttps/xssl'
for (let left = 1000; left > 0; left--) {
  const signer = generateKey()
  await signCertificate({ subject: 'peer', publicKey: signer.publicKey }, { signer })
}`
/** Whole processes, each with the one fast path that it shows. */
const PROGRAMS = {
  issue: { path: 'bundle', line: [XSSL, 'issue', 'again', '--force'], cwd: dir },
  keys: { path: 'jwk-import', line: ['--input-type=module', '--eval', KEYS], cwd: import.meta.dirname },
}

function timePrograms(title, { path, line, cwd }) {
  function time(off) {
    const began = performance.now()
    execFileSync(process.execPath, line, { cwd, env: { ...process.env, XTTPS_NO_FAST_PATHS: off }, stdio: 'ignore' })
    return performance.now() - began
  }
  const gain = median(Array.from({ length: 5 }, () => time(path) / time('')))
  console.log(`\n${title}: ${path} gains ${gain.toFixed(2)}, Node ${process.version}`)
}

async function race(title, { recipe, paths, ...load }) {
  const field = []
  for (const name of ['', '', '', ...paths])
    field.push(await contender(name, recipe, { env: { XTTPS_NO_FAST_PATHS: name } }))
  await interleave(field, load, values)
  const withAll = (round) => median(field.slice(0, 3).map(({ rounds }) => rounds[round].rate))
  const gain = ({ rounds }) => median(rounds.map(({ rate }, round) => withAll(round) / rate))
  console.log(`\n${title}: Node ${process.version}`)
  console.table(field.map((each) => ({ without: each.name, gain: Number(gain(each).toFixed(2)) })))
}

await withAuthority(async () => {
  for (const name of positionals.length > 0 ? positionals : Object.keys({ ...RACES, ...PROGRAMS })) {
    await (name in RACES ? race(name, RACES[name]) : timePrograms(name, PROGRAMS[name]))
  }
})
