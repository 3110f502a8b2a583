// What a page downloads to call an XTTPS route, and what is in it. Run after `npm run build`.
import { fileURLToPath } from 'node:url'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import { build } from 'esbuild'

const AIM = 60_000
const root = fileURLToPath(new URL('../..', import.meta.url))
const PAGE = `export { createClient } from 'xttps'\nexport { parseIdentity, parseTrust } from 'xttps/xssl'`

/** The files that load before the page's code runs, and those that only an `import()` fetches. */
async function bundle(splitting) {
  const { outputFiles, metafile } = await build({
    stdin: { contents: PAGE, resolveDir: root },
    absWorkingDir: root,
    outdir: 'out',
    bundle: true,
    splitting,
    minify: true,
    format: 'esm',
    platform: 'browser',
    metafile: true,
    write: false,
  })
  const first = new Set(['out/stdin.js'])
  for (const name of first) {
    for (const { path, kind } of metafile.outputs[name].imports) if (kind === 'import-statement') first.add(path)
  }
  const files = Object.entries(metafile.outputs).map(([name, { inputs }]) => {
    const { contents } = outputFiles.find(({ path }) => path.endsWith(name.slice('out/'.length)))
    return { inputs, contents, isFirst: first.has(name) }
  })
  return { first: files.filter(({ isFirst }) => isFirst), later: files.filter(({ isFirst }) => !isFirst) }
}

const whole = await bundle(false)
const split = await bundle(true)

const partOf = (file) =>
  (/@noble\/[^/]+|node_modules\/(?!@)[^/]+|dist\/[^/]+(?:\/[^/.]+(?=\/))?/.exec(file) ?? [file])[0]
const parts = new Map()
for (const [file, { bytesInOutput }] of split.first.flatMap(({ inputs }) => Object.entries(inputs))) {
  const part = process.argv.includes('--files') ? file.replace(/^.*node_modules\//, '') : partOf(file)
  parts.set(part, (parts.get(part) ?? 0) + bytesInOutput)
}

const kilobytes = (bytes) => `${(bytes / 1000).toFixed(1)} KB`.padStart(9)
console.log('The first download, minified:')
for (const [part, bytes] of [...parts].sort(([, a], [, b]) => b - a)) {
  if (bytes >= 1000) console.log(kilobytes(bytes), part)
}

const total = (files, encode) => files.reduce((sum, { contents }) => sum + encode(contents).length, 0)
const gzip = (contents) => gzipSync(contents, { level: 9 })
console.log('\n minified    Brotli      gzip')
for (const [name, files] of [
  ['as one file', whole.first],
  ['split: the first download', split.first],
  ['split: fetched when needed', split.later],
]) {
  console.log(...[(contents) => contents, brotliCompressSync, gzip].map((each) => kilobytes(total(files, each))), name)
}
console.log(
  `The first download is ${(total(split.first, gzip) / AIM).toFixed(2)}x the aim of ${AIM / 1000} KB gzipped.`,
)
