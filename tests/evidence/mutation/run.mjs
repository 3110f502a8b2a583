// Mutation testing of the security checks: `npm run mutate [-- SOURCE_PATH_PART ...]`.
// Sources are changed only in memory. With `--journal FILE` a run carries on from an earlier one, `--tests PATH`
// narrows the tests that are run, and `--quick` leaves out the second pass.
import { appendFileSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { BaseSequencer, startVitest } from 'vitest/node'
import aliases from '../../../scripts/source-aliases.cjs'
import { readJournal } from './journal.mjs'
import { errorMakers, findMutants, instrument } from './mutants.mjs'
import { SURVIVORS } from './survivors.mjs'

const AREAS = {
  validation: ['xssl/certificate', 'xssl/path', 'xssl/trust'],
  revocation: ['xssl/revocation', 'xssl/verifier.ts'],
  protocol: ['xttps/protocol'],
  carriers: ['xttps/transport/stream', 'xttps/client/http', 'xttps/client/stream', 'xttps/platform/websocket-link.ts'],
  admission: [
    'xttps/server',
    'xttps/transport/peer-guard.ts',
    'xttps/transport/common-peer.ts',
    'xttps/transport/stream/renewals.ts',
    'xttps/transport/provided.ts',
  ],
  handshakes: ['handshake', 'early-work', 'early-request', 'resending'].map((name) => `xttps/client/${name}.ts`),
  frameworks: ['xttps/node/protect', 'xssl/http', 'xttps/testing', 'xttps/hono/peer.ts'],
  stores: ['xttps/stores/memory-store.ts', 'xttps/stores/stored-state.ts', 'xttps/transport/body/sealed-body.ts'],
}
const TESTS = [
  ...['certificate', 'path', 'trust', 'revocation', 'http'].map((area) => `tests/xssl/${area}/`),
  ...['protocol', 'transport', 'server', 'client', 'stores', 'node', 'testing', 'hono'].map(
    (area) => `tests/xttps/${area}/`,
  ),
  'tests/system/channel/revocation',
  'tests/system/limits/endpoint',
]
const SLOW = ['/limits', 'transport/tampering', 'revocation/service', 'channel/revocation']

process.chdir(fileURLToPath(new URL('../../..', import.meta.url)))
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { journal: { type: 'string' }, quick: { type: 'boolean' }, tests: { type: 'string', multiple: true } },
})
await import('../../../scripts/generate-validators.mjs')

const filesIn = (path) =>
  path.endsWith('.ts')
    ? [path]
    : readdirSync(path, { recursive: true }).flatMap((name) => (name.endsWith('.ts') ? join(path, name) : []))
const sources = new Map(
  Object.values(AREAS)
    .flat()
    .flatMap(filesIn)
    .map((file) => [file, readFileSync(file, 'utf8')]),
)
const makers = errorMakers([...sources.values()])
const isChosen = (name) => positionals.length === 0 || positionals.some((part) => name.split(': ')[0].includes(part))
const mutants = [...sources].flatMap(([file, source]) => (isChosen(file) ? findMutants(file, source, makers) : []))

const scratch = mkdtempSync(join(tmpdir(), 'xttps-mutation-'))
const journal = values.journal ?? join(scratch, 'journal')
appendFileSync(journal, '')
const note = (entry) => appendFileSync(journal, `${JSON.stringify(entry)}\n`)
const transform = (_, id) => {
  const file = relative('.', id)
  const own = mutants.filter((mutant) => mutant.file === file)
  return own.length > 0 ? { code: instrument(sources.get(file), own), map: null } : undefined
}
const onTestModuleEnd = (module) => {
  console.log(relative('.', module.moduleId))
  for (const { message } of module.errors()) note({ failing: `${module.moduleId}: ${message}` })
}

/** Tests in memory come first, so that few mutants are left for those that need sockets or a real authority. */
class QuickFirst extends BaseSequencer {
  async sort(files) {
    const cost = ({ moduleId }) => SLOW.findIndex((name) => moduleId.includes(name))
    return files.toSorted((a, b) => cost(a) - cost(b) || a.moduleId.localeCompare(b.moduleId))
  }
}

/** Without `wanted`, a first pass over all mutants. With it, the tries of those mutants that the first put off. */
async function pass(tests, wanted) {
  const options = {
    // The configuration's projects would not inherit the plugin.
    config: false,
    watch: false,
    testTimeout: 60_000,
    runner: 'tests/evidence/mutation/runner.mjs',
    env: { MUTATION: JSON.stringify({ journal, wanted }) },
    // These run the build, in which nothing is switched, or repeat quicker tests at length.
    exclude: ['xttps/protocol/every-byte', 'xttps/server/certificates', 'xssl/revocation/proxy'].map(
      (name) => `tests/${name}.test.ts`,
    ),
    maxWorkers: 1,
    // One process repeats a test for many mutants, some of which remove a limit, so the cap on memory is lifted.
    execArgv: ['--max-old-space-size=4096'],
    sequence: { sequencer: QuickFirst },
    silent: true,
    dangerouslyIgnoreUnhandledErrors: true,
    reporters: [{ onTestModuleEnd }],
  }
  const vitest = await startVitest('test', tests, options, {
    resolve: { alias: aliases.testAliases },
    plugins: [{ name: 'mutants', enforce: 'pre', transform }],
  })
  await vitest.close()
  return readJournal(journal)
}

console.log(`Trying ${mutants.length} mutants.`)
let entries = await pass(values.tests ?? TESTS)
const isOpen = (name) => !SURVIVORS.has(name) && !entries.some((entry) => entry.killed === name)
const wanted = mutants.map(({ name }) => name).filter(isOpen)
const owed = entries.filter((entry) => wanted.includes(entry.postponed))
if (owed.length > 0 && !values.quick) entries = await pass([...new Set(owed.map(({ file }) => file))], wanted)
rmSync(scratch, { recursive: true })
const kills = new Map(entries.filter((entry) => entry.killed).map((entry) => [entry.killed, entry]))
const tried = new Set(entries.map((entry) => entry.tried))
function fateOf({ name }) {
  if (kills.has(name)) return kills.get(name).timedOut ? 'hung a test' : 'killed'
  return SURVIVORS.get(name)?.kind ?? 'unexplained'
}

const FATES = ['killed', 'hung a test', 'equivalent', 'no security check', 'unexplained']
const countsOf = (list) => ({
  mutants: list.length,
  ...Object.fromEntries(FATES.map((fate) => [fate, list.filter((mutant) => fateOf(mutant) === fate).length])),
})
const inArea = (paths) => mutants.filter(({ file }) => paths.some((path) => file.startsWith(path)))
console.table({
  ...Object.fromEntries(Object.entries(AREAS).map(([area, paths]) => [area, countsOf(inArea(paths))])),
  all: countsOf(mutants),
})

const problems = [
  ...mutants
    .filter((mutant) => fateOf(mutant) === 'unexplained')
    .map(({ name, line }) => `${tried.has(name) ? 'Survived' : 'Never reached'}, line ${line} of ${name}`),
  ...[...SURVIVORS.keys()]
    .filter((name) => isChosen(name) && !mutants.some((mutant) => mutant.name === name))
    .map((name) => `Explained, but no longer in the source: ${name}`),
  ...entries.filter((entry) => entry.failing).map((entry) => `Fails without any mutant: ${entry.failing}`),
]
for (const { unrepeatable } of entries)
  if (unrepeatable) console.log(`Cannot be repeated, so its kills do not count: ${unrepeatable}`)
for (const problem of problems) console.log(problem)
process.exitCode = problems.length > 0 ? 1 : 0
