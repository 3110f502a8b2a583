// Bundles the portable entry points for a browser, which fails if one of them reaches Node.
import { build } from 'esbuild'
import manifest from '../package.json' with { type: 'json' }
import sources from './source-aliases.cjs'

const PORTABLE = [
  '.',
  './hono',
  './admin',
  './operator',
  './otel',
  './testing',
  './workers',
  './xttp',
  './xssl',
  './crypto',
  './contexts',
]

await build({
  entryPoints: PORTABLE.map((name) => sources.sourceOf(manifest.exports[name].default ?? manifest.exports[name])),
  alias: sources.aliasesFor('default'),
  outdir: 'dist',
  bundle: true,
  write: false,
  format: 'esm',
  platform: 'browser',
  logLevel: 'error',
})
