// Compiles each example to one file in examples/dist/, since Node 20 does not run TypeScript. Packages stay imports.
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const common = {
  absWorkingDir: fileURLToPath(new URL('.', import.meta.url)),
  outdir: 'dist',
  bundle: true,
  format: 'esm',
  logLevel: 'warning',
}

await build({
  ...common,
  platform: 'node',
  packages: 'external',
  entryPoints: {
    files: 'files/main.ts',
    chat: 'chat/main.ts',
    'typed-calls': 'recipes/typed-calls/main.ts',
    'revocation-service': 'recipes/revocation-service/main.ts',
    browser: 'recipes/browser/main.ts',
  },
})
await build({
  ...common,
  platform: 'browser',
  minify: true,
  entryPoints: { 'browser-page': 'recipes/browser/page.ts' },
})
