// Holds two rules: imports point only towards the lower layers, and portable entry points never reach Node.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join, normalize, sep } from 'node:path'
import { build } from 'esbuild'

const LAYERS = ['contexts', 'crypto-core', 'xssl', 'xttps']
const PORTABLE = ['.', './hono', './workers', './xttp', './xssl', './crypto', './contexts']
const SPECIFIER = /(?:\bfrom|\bimport)\s*\(?\s*['"]([^'"]+)['"]/g
const manifest = JSON.parse(readFileSync('package.json', 'utf8'))
const sourceOf = (built) => normalize(built.replace('./dist/', '').replace(/\.js$/, '.ts'))
const problems = []

function* importsUnder(folder) {
  if (!existsSync(folder)) return
  for (const name of readdirSync(folder, { recursive: true })) {
    if (!/\.(ts|mjs|js)$/.test(name) || name.includes('node_modules')) continue
    const file = join(folder, name)
    const code = readFileSync(file, 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, '')
    for (const [, specifier] of code.matchAll(SPECIFIER)) yield { file, specifier }
  }
}

/** The top-level folder that a specifier leads to, or undefined for another package. */
function folderOf(file, specifier) {
  if (specifier.startsWith('#')) return sourceOf(manifest.imports[specifier].default).split(sep)[0]
  if (specifier.startsWith('.')) return join(dirname(file), specifier).split(sep)[0]
  return undefined
}

for (const [rank, layer] of LAYERS.entries()) {
  for (const { file, specifier } of importsUnder(layer)) {
    const folder = folderOf(file, specifier)
    const allowed = folder ? LAYERS.slice(0, rank + 1).includes(folder) : rank > 0 && !/^xttps(\/|$)/.test(specifier)
    if (!allowed) problems.push(`${file} may not import ${specifier}`)
  }
}
for (const { file, specifier } of importsUnder('examples')) {
  if ((folderOf(file, specifier) ?? 'examples') !== 'examples') {
    problems.push(`${file} imports ${specifier}: examples use the published entry points only`)
  }
}

const portableAdapters = {
  name: 'portable-adapters',
  setup(bundler) {
    bundler.onResolve({ filter: /^#/ }, ({ path }) => ({
      path: join(process.cwd(), sourceOf(manifest.imports[path].default)),
    }))
  },
}
const entryPoints = PORTABLE.map((name) => sourceOf(manifest.exports[name])).filter((file) => existsSync(file))
await build({
  entryPoints,
  outdir: 'dist',
  bundle: true,
  write: false,
  format: 'esm',
  platform: 'browser',
  plugins: [portableAdapters],
  logLevel: 'silent',
}).catch(({ errors }) => problems.push(...errors.map(({ location, text }) => `${location?.file}: ${text}`)))

for (const problem of problems) console.error(problem)
process.exitCode = problems.length > 0 ? 1 : 0
