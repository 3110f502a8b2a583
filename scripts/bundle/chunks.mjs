// Builds the entry points once more for Node, as a few shared chunks, because Node is slow to load many modules.
// Bundlers, browsers and Workers get the compiler's own output, where each file can be left out by itself.
import { copyFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { transform } from 'esbuild'
import { build } from 'rolldown'
import manifest from '../../package.json' with { type: 'json' }
import sources from '../source-aliases.cjs'
import { licencesOf } from './licences.mjs'

/** What nearly every program imports. */
const COMMON = ['index', 'hono', 'node']
/** Any other warning fails the build. The second says only that the machine is slow. */
const HARMLESS = ['INEFFECTIVE_DYNAMIC_IMPORT', 'PLUGIN_TIMINGS']

const entries = Object.fromEntries(
  Object.values(manifest.exports)
    .filter((targets) => targets.node)
    .map((targets) => [/([^/]+)\.js$/.exec(targets.node)[1], sources.sourceOf(targets.default)]),
)

function importsOf(entry, context) {
  const reached = new Set([entry])
  for (const id of reached) for (const imported of context.getModuleInfo(id)?.importedIds ?? []) reached.add(imported)
  return reached
}

/** Left alone, the bundler would cut these modules into dozens of chunks, to spare each rare one a few lines. */
function commonChunks() {
  let needs
  function usersOf(id, context) {
    needs ??= COMMON.map((name) => [name, importsOf(entries[name], context)])
    return needs.filter(([, modules]) => modules.has(id)).map(([name]) => name)
  }
  // A group takes along what its modules import, so the shared one chooses first.
  return [
    { debugName: 'shared', priority: 1, name: (...module) => (usersOf(...module).length > 1 ? 'core' : null) },
    { debugName: 'own', name: (...module) => usersOf(...module)[0] ?? null },
  ]
}

const lateNoble = {
  name: 'late-noble',
  resolveId: (path) => (path.endsWith('/load-noble.ts') ? { id: './late-noble.cjs', external: true } : null),
}

const BUILTIN_IMPORT = /^import (?:([\w$]+),? )?(?:(\{.*\}) )?from ("node:[\w/]+");$/gm

/** To import one of Node's modules runs all its getters, and those of `node:http` load the whole of `fetch`. */
function withoutBuiltinImports(code) {
  return code.replace(BUILTIN_IMPORT, (_, whole, names, specifier) => {
    const module = `process.getBuiltinModule(${specifier})`
    const targets = [whole, names?.replaceAll(' as ', ': ')].filter(Boolean)
    return `const ${targets.map((target) => `${target} = ${module}`).join(', ')};`
  })
}

/** Less text is parsed sooner. Names stay for stack traces, and lines stay short since Node prints the one that threw. */
const SHORTER = { minifyWhitespace: true, minifySyntax: true, lineLimit: 160, sourcemap: true }
const quickToLoad = { name: 'quick-to-load', renderChunk: (code) => transform(withoutBuiltinImports(code), SHORTER) }

async function addNoble(directory) {
  const packages = Object.keys(manifest.dependencies).filter((name) => name.startsWith('@noble/'))
  copyFileSync(new URL('late-noble.cjs', import.meta.url), join(directory, 'late-noble.cjs'))
  writeFileSync(join(directory, 'LICENSES.txt'), licencesOf(packages))
  await build({
    input: 'crypto-core/backend/load-noble.ts',
    output: { file: join(directory, 'noble-copy.cjs'), format: 'cjs', comments: false },
  })
}

export async function bundleChunks(directory) {
  await build({
    input: entries,
    platform: 'node',
    external: (path) => /^[@\w]/.test(path) && !/^\w:/.test(path),
    makeAbsoluteExternalsRelative: false,
    resolve: { alias: sources.aliasesFor('node') },
    plugins: [lateNoble, quickToLoad],
    preserveEntrySignatures: 'strict',
    // Every warning fails the build, and this one says only that the machine is busy.
    checks: { bundlerTimings: false },
    onLog(level, log) {
      if (level === 'warn' && !HARMLESS.includes(log.code)) throw new Error(log.message)
    },
    output: {
      dir: directory,
      format: 'esm',
      sourcemap: true,
      minify: false,
      minifyInternalExports: false,
      codeSplitting: { groups: commonChunks() },
    },
  })
  await addNoble(directory)
}
