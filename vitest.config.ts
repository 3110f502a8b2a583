import { readdirSync, readFileSync } from 'node:fs'
import { defineConfig } from 'vitest/config'
import sources from './scripts/source-aliases.cjs'

/** Real services, other runtimes, many processes, long waits and large inputs. */
const SYSTEM = [
  'tests/{system,evidence/model,evidence/python}/**/*.test.ts',
  'tests/evidence/fuzz/*.test.ts',
  'tests/**/{limits,lifetime,real-proxies}.test.ts',
  'tests/xttps/tools/**/*.test.ts',
]
/** The contract suites, which run once more with every fast path off. */
const BOTH_WAYS = ['tests/xttps/{contract,differential}/*.test.ts', 'tests/crypto-core/native.test.ts']

/**
 * Starting a process costs more than most files' tests do, so the quick files share processes. One gets its own if it
 * changes what cannot be put back, counts what a whole process holds, or needs a fast path to be chosen afresh.
 */
const NEEDS_OWN_PROCESS =
  /vi\.(mock|doMock|resetModules)\(|\.prototype\.\w+ = |TracerProvider|setFlagsFromString|getActiveResourcesInfo|memoryUsage/
const ISOLATED = readdirSync('tests', { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && entry.name !== 'system')
  .flatMap(({ name }) => readdirSync(`tests/${name}`, { recursive: true }).map((path) => `tests/${name}/${path}`))
  .filter((path) => path.endsWith('.test.ts'))
  .filter((path) => /(fast|globals)\.test\.ts$/.test(path) || NEEDS_OWN_PROCESS.test(readFileSync(path, 'utf8')))
  .map((path) => path.replaceAll('\\', '/'))

export default defineConfig({
  resolve: { alias: sources.testAliases },
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    execArgv: ['--max-old-space-size=512'],
    setupFiles: ['tests/support/memory-cap.ts'],
    projects: [
      {
        extends: true,
        test: {
          name: 'quick',
          include: ['tests/**/*.test.ts'],
          exclude: [...SYSTEM, ...ISOLATED, '**/node_modules'],
          isolate: false,
          setupFiles: ['tests/support/shared-process.ts'],
        },
      },
      { extends: true, test: { name: 'quick-isolated', include: ISOLATED, exclude: SYSTEM } },
      { extends: true, test: { name: 'plain', include: BOTH_WAYS, env: { XTTPS_NO_FAST_PATHS: 'all' } } },
      { extends: true, test: { name: 'system', include: SYSTEM, exclude: ['**/node_modules'] } },
    ],
  },
})
