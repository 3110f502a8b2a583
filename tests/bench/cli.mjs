// The whole process of `xssl issue`, against `node -e 0`. Run it with the Node to be measured, after a build:
//   node tests/bench/cli.mjs [rounds]
import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const ROUNDS = Number(process.argv[2] ?? 41)
const WARM_UP = 3
const xssl = fileURLToPath(new URL('../../dist/bin/xssl.js', import.meta.url))
const cwd = mkdtempSync(join(tmpdir(), 'xssl-bench-'))
// NODE_OPTIONS and NODE_EXTRA_CA_CERTS slow every start alike, which would flatter the ratio.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(NODE_|XSSL_)/.test(name)))

function time(args, variables = {}) {
  const started = performance.now()
  const { status, stderr } = spawnSync(process.execPath, args, { cwd, env: { ...env, ...variables }, encoding: 'utf8' })
  if (status !== 0) throw new Error(`${args.join(' ')} failed: ${stderr}`)
  return performance.now() - started
}

let issued = 0
const issue = () => [xssl, 'issue', `peer-${issued++}`, '--dns', 'localhost', '--ip', '127.0.0.1']
const work = {
  'node -e 0': () => time(['-e', '0']),
  'xssl issue': () => time(issue()),
  // As in an installation that the user cannot write to.
  'xssl issue, no compile cache': () => time(issue(), { NODE_DISABLE_COMPILE_CACHE: '1' }),
}

try {
  time([xssl, 'init', '--name', 'Acme', '--url', 'http://127.0.0.1:8700'])
  const samples = Object.entries(work).map(([name, run]) => ({ name, run, times: [] }))
  for (let round = 0; round < WARM_UP + ROUNDS; round++) {
    for (const { run, times } of round % 2 ? samples : samples.toReversed()) times.push(run())
  }
  const medians = samples.map(({ times }) => times.slice(WARM_UP).sort((a, b) => a - b)[ROUNDS >> 1])
  console.log(`Node ${process.version}, medians of ${ROUNDS} interleaved rounds`)
  for (const [index, { name }] of samples.entries()) {
    const median = medians[index]
    console.log(`${name.padEnd(30)}${median.toFixed(1).padStart(7)} ms  ${(median / medians[0]).toFixed(2)}x`)
  }
} finally {
  rmSync(cwd, { recursive: true, force: true })
}
