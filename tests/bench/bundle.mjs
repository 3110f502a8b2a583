// What a page downloads to call an XTTPS route, and what is in it. Run after `npm run build`.
import { fileURLToPath } from 'node:url'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import { build } from 'esbuild'

const AIM = 60_000
const root = fileURLToPath(new URL('../..', import.meta.url))
const PAGE = `export { createClient } from 'xttps'\nexport { parseIdentity, parseTrust } from 'xttps/xssl'`

const { outputFiles, metafile } = await build({
  stdin: { contents: PAGE, resolveDir: root },
  bundle: true,
  minify: true,
  format: 'esm',
  platform: 'browser',
  metafile: true,
  write: false,
})
const [{ contents }] = outputFiles
const gzipped = gzipSync(contents, { level: 9 }).length

const partOf = (file) =>
  (/@noble\/[^/]+|node_modules\/(?!@)[^/]+|dist\/[^/]+(?:\/[^/.]+(?=\/))?/.exec(file) ?? [file])[0]
const parts = new Map()
for (const [file, { bytesInOutput }] of Object.entries(Object.values(metafile.outputs)[0].inputs)) {
  const part = process.argv.includes('--files') ? file.replace(/^.*node_modules\//, '') : partOf(file)
  parts.set(part, (parts.get(part) ?? 0) + bytesInOutput)
}

const kilobytes = (bytes) => `${(bytes / 1000).toFixed(1)} KB`.padStart(9)
for (const [part, bytes] of [...parts].sort(([, a], [, b]) => b - a)) {
  if (bytes >= 1000) console.log(kilobytes(bytes), part)
}
console.log(kilobytes(contents.length), 'minified, in all')
console.log(kilobytes(brotliCompressSync(contents).length), 'with Brotli')
console.log(kilobytes(gzipped), `gzipped: ${(gzipped / AIM).toFixed(2)}x the aim of ${AIM / 1000} KB`)
