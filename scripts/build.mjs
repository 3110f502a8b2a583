// Builds dist/: schema validators, then the library with its declarations, then the two commands.
import { execFileSync } from 'node:child_process'
import { chmodSync, existsSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin', 'tsc')

rmSync('dist', { recursive: true, force: true })
if (existsSync('scripts/generate-validators.mjs')) await import('./generate-validators.mjs')
execFileSync(process.execPath, [tsc], { stdio: 'inherit' })

// A command is bundled, because loading many small modules is most of its running time.
for (const name of ['xssl', 'xttps']) {
  if (!existsSync(`dist/${name}/cli/main.js`)) continue
  await build({
    entryPoints: { [name]: `dist/${name}/cli/main.js` },
    outdir: 'dist/bin',
    chunkNames: `${name}/[name]-[hash]`,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    packages: 'external',
    ignoreAnnotations: true,
    logLevel: 'warning',
  })
  chmodSync(`dist/bin/${name}.js`, 0o755)
}
