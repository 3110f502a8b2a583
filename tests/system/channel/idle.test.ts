import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { describe, expect, onTestFinished, test } from 'vitest'
import { acceptChannel } from 'xttps/hono'
import { encodeIdentity } from '../../../xssl/certificate/identity.ts'
import { startAuthority } from '../../support/authority.ts'
import { alice, endless, startServer, trust } from '../../support/endpoints.ts'
import { scratchDirectory } from '../../support/process.ts'
import { CARRIERS, LOOPBACK } from '../../support/serve.ts'
import { installed, runtime } from '../runtimes/project.ts'

const run = promisify(execFile)
const here = (name: string) => fileURLToPath(new URL(name, import.meta.url))

// The pauses leave the client with nothing but its connection to keep it running.
function routes(app) {
  app.get('/slow', async (c) => c.text(await delay(200, 'answer')))
  app.get('/unread', (c) => c.text('never read'))
  app.get('/endless', (c) => c.body(endless().stream))
  app.get('/channel', (c) =>
    acceptChannel(c, async (channel) => {
      await channel.send(await delay(200, 'pushed'))
      await channel.close()
    }),
  )
}

test.each([...CARRIERS, 'auto'] as const)(
  'an idle client over %s, with revocation on, lets its process end',
  async (scheme) => {
    const ca = await startAuthority()
    onTestFinished(() => ca.close())
    const server = await startServer(routes, { identity: await ca.issue('api', LOOPBACK), trust: ca.trust })
    const identityFile = join(ca.scratch, 'alice.id.json')
    writeFileSync(identityFile, await encodeIdentity(await ca.issue('alice')), { mode: 0o600 })
    const args = [
      here('idle-process.mjs'),
      server.url(scheme === 'auto' ? 'http' : scheme),
      identityFile,
      join(ca.dir, 'root.cert.json'),
    ]
    if (scheme === 'auto') args.push(scheme)
    const { stdout } = await run(process.execPath, args, { timeout: 45_000 })
    expect(stdout).toBe(scheme === 'http' ? 'answer\nidle\n' : 'answer\npushed\nidle\n')
  },
)

describe.skipIf(!installed('bun') || !installed('node'))('where an open WebSocket holds the process', () => {
  test.each(['bun', 'node'] as const)('an idle client with auto lets it end: a bundle on %s', async (name) => {
    const { dir, remove } = scratchDirectory('idle')
    onTestFinished(remove)
    const server = await startServer(routes)
    const [identityFile, trustFile, outfile] = ['alice.id.json', 'trust.json', 'bundle.mjs'].map((file) =>
      join(dir, file),
    )
    writeFileSync(identityFile, await encodeIdentity(alice), { mode: 0o600 })
    writeFileSync(trustFile, JSON.stringify(trust.roots))
    const entryPoints = [here('idle-process.mjs')]
    await build({ entryPoints, bundle: true, platform: 'node', format: 'esm', outfile, tsconfigRaw: {} })
    const args = [outfile, server.url('http'), identityFile, trustFile, 'auto']
    expect((await run(runtime(name), args, { timeout: 20_000 })).stdout).toBe('answer\npushed\nidle\n')
  })
})

test('tough-cookie is in no browser bundle, and is loaded on Node only by createCookieJar', async () => {
  const inputsOf = async (entry, platform) =>
    (
      await build({
        entryPoints: [here(`../../../dist/xttps/${entry}`)],
        platform,
        bundle: true,
        write: false,
        metafile: true,
        format: 'esm',
        packages: 'external',
      })
    ).metafile.inputs
  const importsOf = async (...entry: [string, 'browser' | 'node']) =>
    Object.values(await inputsOf(...entry)).flatMap(({ imports }) =>
      imports.filter(({ path }) => path === 'tough-cookie').map(({ kind }) => kind),
    )
  expect([await importsOf('index.js', 'browser'), await importsOf('node/index.js', 'node')]).toEqual([
    [],
    ['dynamic-import'],
  ])
})
