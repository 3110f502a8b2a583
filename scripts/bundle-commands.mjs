// Bundles the two commands, because loading modules is most of a short command's running time.
//
// The bundles are CommonJS, which spares Node its ES module loader, and are split at every `import()`, so a command
// loads only what it runs. esbuild splits only ES modules, so each chunk is converted afterwards. A module lands in
// exactly one chunk, which leaves a command with one XttpsError class.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { build, transform } from 'esbuild'

const manifest = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'))
const INLINED = /^(commander|ipaddr\.js)$/

const sources = {
  name: 'sources',
  setup(bundler) {
    bundler.onResolve({ filter: /^#/ }, ({ path }) => ({
      path: resolve(manifest.imports[path].node.replace('./dist/', '').replace(/\.js$/, '.ts')),
    }))
    bundler.onResolve({ filter: /^[^.#/]/ }, ({ path, kind }) =>
      kind === 'entry-point' || INLINED.test(path) ? undefined : { path, external: true },
    )
  },
}

export async function bundleCommands(directory) {
  mkdirSync(directory, { recursive: true })
  writeFileSync(join(directory, 'package.json'), '{ "type": "commonjs" }\n')
  for (const name of ['xssl', 'xttps']) {
    if (!existsSync(`${name}/cli/main.ts`)) continue
    const { outputFiles } = await build({
      entryPoints: { [name]: `./${name}/cli/main.ts` },
      outdir: directory,
      chunkNames: `${name}/[name]-[hash]`,
      bundle: true,
      splitting: true,
      write: false,
      format: 'esm',
      platform: 'node',
      target: 'node20',
      define: { PACKAGE_VERSION: JSON.stringify(manifest.version) },
      plugins: [sources],
      logLevel: 'warning',
    })
    for (const { path, text } of outputFiles) {
      const { code } = await transform(text, {
        format: 'cjs',
        target: 'node20',
        supported: { 'dynamic-import': false },
        // Its one use is createRequire(), which takes a path as well.
        define: { 'import.meta.url': '__filename' },
      })
      mkdirSync(dirname(path), { recursive: true })
      writeFileSync(path, code, { mode: text.startsWith('#!') ? 0o755 : 0o644 })
    }
  }
}
