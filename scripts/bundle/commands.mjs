// Bundles the two commands, because loading modules is most of a short command's running time.
//
// Each is one CommonJS file, which spares Node its ES module loader and leaves a command with one XttpsError class.
// What lies behind an `import()` is still not evaluated until it is needed.
import { createHash } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename, join, resolve } from 'node:path'
import { build } from 'esbuild'
import { directoryOf, licencesOf } from './licences.mjs'

const require = createRequire(import.meta.url)
const read = (path) => readFileSync(path, 'utf8')
const manifest = require('../../package.json')
const INLINED = ['commander', 'libsql']
const COMMANDS = { xssl: './commands/xssl.ts', xttps: './commands/xttps.ts' }

const STAND_INS = {
  // See libsql.cjs, which falls back on the real ones if this guess is wrong.
  '@neon-rs/load': "exports.currentTarget = () => process.platform + '-' + process.arch + '-gnu'",
  'detect-libc': "exports.familySync = () => 'glibc'",
  // Commander wants it only for subcommands that are programs of their own.
  'node:child_process': "exports.spawn = (...args) => require('child_process').spawn(...args)",
}

const sources = {
  name: 'sources',
  setup(bundler) {
    bundler.onResolve({ filter: /^#/ }, ({ path }) => ({
      path: resolve(manifest.imports[path].node.replace('./dist/', '').replace(/\.js$/, '.ts')),
    }))
    bundler.onResolve({ filter: /\/load-noble\.ts$/ }, () => ({ path: require.resolve('./fast/load-noble.cjs') }))
    bundler.onResolve({ filter: /^libsql$/ }, () => ({ path: require.resolve('./fast/libsql.cjs') }))
    bundler.onResolve({ filter: /^libsql:bundled$/ }, () => ({ path: require.resolve('libsql') }))
    bundler.onResolve({ filter: /^libsql:installed$/ }, () => ({ path: 'libsql', external: true }))
    bundler.onResolve({ filter: /^[^./]/ }, ({ path, kind }) => {
      if (kind === 'require-call' && path in STAND_INS) return { path, namespace: 'stand-in' }
      return INLINED.includes(path) ? undefined : { path, external: true }
    })
    bundler.onLoad({ filter: /./, namespace: 'stand-in' }, ({ path }) => ({ contents: STAND_INS[path] }))
  },
}

/** Leaves out the actions of all subcommands but one. */
function onlyAction(action) {
  const others = ({ path, importer, kind }) =>
    kind === 'dynamic-import' && ['commands.ts', 'xssl.ts'].includes(basename(importer)) && path !== `./${action}.ts`
      ? { path, external: true }
      : undefined
  return { name: 'only-action', setup: (bundler) => bundler.onResolve({ filter: /^\.\// }, others) }
}

async function bundle(name, plugins = []) {
  const { outputFiles } = await build({
    entryPoints: [COMMANDS[name]],
    bundle: true,
    write: false,
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    // Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 160,
    legalComments: 'none',
    // V8 checks a pattern with \p{…} while it parses the file, unless the pattern is a string.
    supported: { 'dynamic-import': false, 'regexp-unicode-property-escapes': false },
    define: {
      PACKAGE_VERSION: JSON.stringify(manifest.version),
      LIBSQL_VERSION: JSON.stringify(JSON.parse(read(join(directoryOf('libsql'), 'package.json'))).version),
      // Its one use is createRequire(), which takes a path as well.
      'import.meta.url': '__filename',
    },
    plugins: [sources, ...plugins],
    logLevel: 'warning',
  })
  const code = outputFiles[0].text.replace(/^#!.*/, '')
  // esbuild escapes all but patterns, and the launcher reads one byte for each character.
  return code.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

export async function bundleCommands(directory) {
  const write = (name, text, mode) => writeFileSync(join(directory, name), text, { mode })
  mkdirSync(directory, { recursive: true })
  write('package.json', '{ "type": "commonjs" }\n')
  write('.npmignore', '*.cache\n')
  write('LICENSES.txt', licencesOf(INLINED))
  for (const name of Object.keys(COMMANDS)) {
    const code = await bundle(name)
    write(`${name}.bundle.js`, code)
    // Scripts run `xssl issue` in loops, and alone it has half as much code to parse.
    if (name === 'xssl') write('xssl-issue.bundle.js', await bundle(name, [onlyAction('issue')]))
    const plain = `.${COMMANDS[name].replace(/\.ts$/, '.js')}`
    const digest = createHash('sha256').update(code).digest('hex').slice(0, 16)
    write(
      `${name}.js`,
      read(require.resolve('./fast/launcher.cjs')).replace('BUNDLE_DIGEST', digest).replace('PLAIN_PROGRAM', plain),
      0o755,
    )
  }
}
