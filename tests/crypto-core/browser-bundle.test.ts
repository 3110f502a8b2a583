// What a page pays for: the client, bundled from dist/ as a browser's bundler would.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { generateKey } from 'xttps/crypto'
import { encodeIdentity, signCertificate } from 'xttps/xssl'

const PAGE = `export { createClient } from 'xttps'\nexport { parseIdentity, parseTrust } from 'xttps/xssl'`
const dir = mkdtempSync(join(tmpdir(), 'xttps-page-'))
afterAll(() => rmSync(dir, { recursive: true }))

let files: { name: string; isLazy: boolean; sources: string }[]
beforeAll(async () => {
  const { metafile } = await build({
    stdin: { contents: PAGE, resolveDir: process.cwd() },
    outdir: dir,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    minify: true,
    format: 'esm',
    metafile: true,
  })
  files = Object.entries(metafile.outputs).map(([name, { entryPoint = '', inputs }]) => ({
    name,
    isLazy: entryPoint.endsWith('passwords.js'),
    sources: Object.keys(inputs)
      .filter((source) => inputs[source].bytesInOutput > 0)
      .join('\n'),
  }))
})

test('the first download leaves out what a request does not need, and stays under 150 KB gzipped', () => {
  const first = files.filter(({ isLazy }) => !isLazy)
  const sources = first.map((file) => file.sources).join('\n')
  expect(sources).toContain('ml-kem')
  expect(sources).not.toMatch(/blake|scrypt|pbkdf2|legacy|@noble\/ed25519/)
  expect(first.reduce((sum, { name }) => sum + gzipSync(readFileSync(name)).length, 0)).toBeLessThan(150_000)
})

test('a password fetches its code, and only a password misses it', async () => {
  const signer = generateKey()
  const root = { subject: 'Acme', usage: ['issuer'], publicKey: signer.publicKey } as const
  const identity = { chain: [(await signCertificate(root, { signer })).certificate], signer }
  const texts = [await encodeIdentity(identity), await encodeIdentity(identity, { password: 'open sesame' })]
  const program = `
    const { parseIdentity } = await import('./stdin.mjs')
    for (const text of ${JSON.stringify(texts)}) {
      const opened = parseIdentity(text, { password: 'open sesame' })
      console.log(await opened.then(({ chain }) => chain[0].subject, (error) => error.code + ' ' + error.message))
    }`
  const run = () => execFileSync(process.execPath, ['--input-type=module'], { cwd: dir, input: program }).toString()
  expect(run()).toBe('Acme\nAcme\n')
  for (const { name, isLazy } of files) if (isLazy) rmSync(name)
  expect(run()).toMatch(/^Acme\nUNSUPPORTED The code for passwords did not load/)
})
