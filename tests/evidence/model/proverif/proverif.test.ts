import { execFile } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, onTestFinished, test } from 'vitest'
import { findProgram } from '../../../support/services.ts'
import { type Edits, ENDINGS, FLAWS, SCENARIOS } from './claims.ts'

// Debian has no ProVerif, so XTTPS_TEST_SERVICES=required does not ask for it.
const proverif = findProgram('proverif')
if (!proverif) console.warn('Skipping the proofs that need proverif, which is not installed.')

const TIMEOUT = 900_000
const NAMED_QUERY = /^\(\* (\w+): .*\*\)\nquery [^.]+\.$/gm

const read = (file: string) => readFileSync(new URL(file, import.meta.url), 'utf8')

interface Run {
  model: string
  query: string
  threat?: string
  edits?: Edits
}

/** One model, after the libraries that its first line names, with one of its queries. */
function assemble({ model, query, threat, edits = [] }: Run) {
  const source = read(model)
  const libraries = [...source.matchAll(/-lib (\w+)/g)].map(([, name]) => read(`${name}.pvl`))
  const whole = [...libraries, source.replace(NAMED_QUERY, (text, name) => (name === query ? text : ''))].join('\n')
  const threatened: Edits = threat ? [['| networkAlone', `| ${threat}`]] : []
  return [...threatened, ...edits].reduce((text, [from, to]) => {
    if (!text.includes(from)) throw new Error(`${model} no longer has the text: ${from}`)
    return text.replaceAll(from, to)
  }, whole)
}

/** An attack is a trace that ProVerif has played through. A query that it merely cannot prove is undecided. */
async function verify(run: Run) {
  const folder = mkdtempSync(join(tmpdir(), 'xttps-proverif-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const file = join(folder, run.model)
  writeFileSync(
    file,
    `set traceDisplay = none. set explainDerivation = false. set displayDerivation = false.\n${assemble(run)}`,
  )
  const { stdout } = await promisify(execFile)(proverif as string, [file], { timeout: TIMEOUT, maxBuffer: 2 ** 26 })
  const results = stdout.match(/^RESULT (?!\().*/gm) ?? []
  const all = (ending: string) => results.length > 0 && results.every((line) => line.endsWith(ending))
  if (all(' is true.')) return 'proved'
  if (all(' is false.')) return 'attack'
  // ProVerif never calls an equivalence false.
  if (all('equivalence cannot be proved.') && stdout.includes('A trace has been found.')) return 'attack'
  return `undecided: ${results.join('\n')}`
}

const runs = SCENARIOS.flatMap(({ holds, ...scenario }) =>
  Object.entries(holds).flatMap(([query, flaws]) => flaws.map((flaw) => ({ ...scenario, query, flaw }))),
)

describe('the list of claims', () => {
  const models = readdirSync(new URL('.', import.meta.url)).filter((file) => file.endsWith('.pv'))

  test.each(models)('has every query of %s, and no other', (model) => {
    const source = read(model)
    const named = [...source.matchAll(NAMED_QUERY)].map(([, name]) => name)
    expect(source.match(/^query /gm) ?? []).toHaveLength(named.length)
    const claimed = [...runs, ...ENDINGS].filter((run) => run.model === model).map(({ query }) => query)
    expect(new Set(claimed)).toEqual(new Set(source.includes('choice[') ? ['equivalence'] : named))
  })

  test('plants every flaw, and each changes its model', () => {
    expect(new Set(runs.map(({ flaw }) => flaw))).toEqual(new Set(Object.keys(FLAWS)))
    for (const run of runs) expect(assemble({ ...run, edits: FLAWS[run.flaw] })).not.toBe(assemble(run))
  })
})

describe.skipIf(!proverif)('ProVerif', { timeout: TIMEOUT }, () => {
  test.each(ENDINGS)('$model reaches its $query', async (run) => {
    expect(await verify(run)).toBe('attack')
  })

  for (const { model, threat, holds } of SCENARIOS) {
    describe(threat ? `${model} with ${threat}` : model, () => {
      for (const [index, [query, flaws]] of Object.entries(holds).entries()) {
        test(`${query} holds`, async () => {
          expect(await verify({ model, threat, query })).toBe('proved')
        })

        test.each(flaws)(`${query} has an attack with %s`, async (flaw) => {
          expect(await verify({ model, threat, query, edits: FLAWS[flaw] })).toBe('attack')
        })

        if (threat && index === 0) {
          test(`that attack needs ${threat}`, async () => {
            expect(await verify({ model, query, edits: FLAWS[flaws[0]] })).toBe('proved')
          })
        }
      }
    })
  }
})
