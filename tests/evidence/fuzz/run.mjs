// Fuzzes every parser of the built package, each in a thread of its own under a heap cap. All of it stays in memory.
// A finding is an exception that is no XttpsError, the code INTERNAL, a logged error, an unhandled rejection, a hang, or
// too much memory or processor time. Its input is saved, and the options that replay it are printed.
//
//   node tests/evidence/fuzz/run.mjs [--seconds 5] [--seed N] [--only PART_OF_A_NAME] [--replay FILE]
import { randomInt } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { relative, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { parseArgs } from 'node:util'
import { Worker } from 'node:worker_threads'
import { build } from 'esbuild'

const ROOT = fileURLToPath(new URL('../../..', import.meta.url))
const OUT = resolve(ROOT, 'tests/fuzz/generated')
const HEAP_MIB = 256
const HANG = 60_000

const text = { type: 'string' }
const { values } = parseArgs({ options: { seconds: text, seed: text, only: text, replay: text } })
const seed = Number(values.seed ?? randomInt(2 ** 31))
const duration = Number(values.seconds ?? 5) * 1000
if (!Number.isInteger(seed) || !(duration > 0)) throw new Error('--seed takes a whole number, and --seconds a number.')

/** The targets are written against the source, for the test runner. Here the same imports get the build. */
const useTheBuild = {
  name: 'use the build',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^\..*\.ts$/ }, ({ path, resolveDir }) => {
      const file = relative(ROOT, resolve(resolveDir, path))
      if (/^(tests|examples)\b/.test(file)) return undefined
      return { path: pathToFileURL(resolve(ROOT, 'dist', file.replace(/ts$/, 'js'))).href, external: true }
    }),
}
const outfile = resolve(OUT, 'worker.mjs')
const entryPoints = [resolve(ROOT, 'tests/evidence/fuzz/worker.ts')]
await build({
  entryPoints,
  outfile,
  bundle: true,
  platform: 'node',
  format: 'esm',
  packages: 'external',
  plugins: [useTheBuild],
})

function inThread(workerData) {
  const worker = new Worker(outfile, { workerData, resourceLimits: { maxOldGenerationSizeMb: HEAP_MIB } })
  let watchdog
  return new Promise((done, fail) => {
    let seen
    watchdog = setInterval(() => {
      if (workerData?.progress[0] === seen) fail(new Error(`No progress in ${HANG} ms.`))
      seen = workerData?.progress[0]
    }, HANG)
    worker.once('message', done).on('error', fail)
  }).finally(() => {
    clearInterval(watchdog)
    return worker.terminate()
  })
}

const names = (await inThread()).filter((name) => name.includes(values.only ?? ''))
if (names.length === 0) throw new Error(`No target has "${values.only}" in its name.`)
const replayed = values.replay && readFileSync(values.replay)
const reports = {}
console.log(`Seed ${seed}: ${names.length} targets, ${duration / 1000} s each`)
for (const name of names) {
  const progress = new Int32Array(new SharedArrayBuffer(8))
  const inHand = new Uint8Array(new SharedArrayBuffer(1024 * 1024))
  try {
    reports[name] = await inThread({ name, seed, duration, replayed, progress, inHand })
  } catch (error) {
    const file = resolve(OUT, `${name.replace(/\W+/g, '-')}-${seed}.bin`)
    writeFileSync(file, inHand.slice(0, progress[1]))
    console.error(
      `\n${name}, input ${progress[0]}:`,
      error,
      `\nAgain: --only "${name}" --replay ${relative('.', file)}`,
    )
    process.exitCode = 1
  }
}
console.table(reports)
const inputs = Object.values(reports).reduce((sum, report) => sum + report.inputs, 0)
console.log(`${inputs} inputs; ${names.length - Object.keys(reports).length} targets with a finding`)
