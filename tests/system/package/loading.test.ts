// The tarball, loaded in the ways that users load packages.
import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { build } from 'esbuild'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { digest } from 'xttps/crypto'
import manifest from '../../../package.json' with { type: 'json' }
import { Workspace } from '../../support/cli.ts'
import { servePlain } from '../../support/endpoints.ts'
import { scratchDirectory } from '../../support/process.ts'
import { freePort } from '../../support/services.ts'
import { installed, runtime } from '../runtimes/project.ts'
import { installWithLinks, localResolutions, pack, TOOLS } from './install.ts'

const answers = (count: number) => `${JSON.stringify(Array(count).fill('api sent 500000'))}\n`
const scratch = scratchDirectory('package')
let tarball: string
beforeAll(async () => {
  tarball = await pack(scratch.dir)
})
afterAll(scratch.remove)

function project() {
  const space = new Workspace()
  onTestFinished(() => space.close())
  cpSync(join(import.meta.dirname, 'app'), space.dir, { recursive: true })
  space.write('package.json', '{ "type": "module" }')
  const env = {}
  async function run(args: string[], node = process.execPath) {
    const { code, stdout, stderr } = await space.spawn(node, args, { env, input: '' }).done
    expect(code, stdout + stderr).toBe(0)
    return stdout
  }
  /** Starts an authority and a gateway with the project's own commands. */
  async function deploy(command = (name: string) => [`node_modules/xttps/dist/bin/${name}.js`]) {
    const line = (text: string) => [...command(text.split(' ')[0]), ...text.split(' ').slice(1)]
    const start = (text: string, ready: RegExp) => space.spawn(process.execPath, line(text), { env }).waitFor(ready)
    await run(line(`xssl init --name Acme --url http://127.0.0.1:${await freePort()}`))
    await run(line('xssl issue api --ip 127.0.0.1'))
    await start('xssl serve', /Serving/)
    const upstream = await servePlain({ fetch: async (r) => Response.json(`api sent ${(await r.blob()).size}`) })
    const flags = `--upstream ${upstream} --port 0 --json --identity api.id.json --trust xssl-ca/root.cert.json`
    Object.assign(env, { GATEWAY: (await start(`xttps serve ${flags}`, /"url":"http:[^"]*:(\d+)/))[1] })
  }
  return { space, env, run, deploy }
}

test.each(['esm', 'cjs'] as const)("in an %s bundle with esbuild's defaults", async (format) => {
  const { space, env, run, deploy } = project()
  await installWithLinks(tarball, space.dir)
  await deploy()
  const outfile = space.path(format === 'esm' ? 'out.mjs' : 'out.cjs')
  await build({ entryPoints: [space.path('main.mjs')], bundle: true, platform: 'node', format, outfile })
  expect(await run([outfile])).toBe(answers(3))

  // Alone, an ES module bundle has the WebSocket carrier only from Node 22 on.
  renameSync(space.path('node_modules'), space.path('elsewhere'))
  if (format === 'esm') {
    const old = await space.spawn(process.execPath, ['--no-experimental-websocket', outfile], { env }).done
    expect(old.stderr).toMatch(/needs `ws`.*--external:ws/)
  }
  expect(await run(['--experimental-websocket', outfile])).toBe(answers(3))
})

test('without optional packages, clients, servers and gateways work, and the authority says what it lacks', async () => {
  const { space, run, deploy } = project()
  const whole = space.path('whole')
  await Promise.all([installWithLinks(tarball, space.dir), installWithLinks(tarball, whole)])
  rmSync(space.path('node_modules/libsql'))
  for (const name of ['libsql', '@neon-rs/load', 'detect-libc']) {
    const filter = (path: string) => !path.includes('@libsql')
    cpSync(resolve('node_modules', name), space.path(`node_modules/${name}`), { recursive: true, filter })
  }
  await deploy((name) => [join(name === 'xssl' ? whole : space.dir, `node_modules/xttps/dist/bin/${name}.js`)])
  expect(await run(['main.mjs'])).toBe(answers(3))

  const { code, stderr } = await space.spawn(process.execPath, ['node_modules/xttps/dist/bin/xssl.js', 'list']).done
  expect(code).toBe(1)
  expect(stderr).toMatch(/needs SQLite.*without --omit=optional/s)
})

describe("Node's chunks", () => {
  async function evaluate(program: string, flags: string[] = [], without: string[] = []) {
    const { space, run } = project()
    await installWithLinks(tarball, space.dir)
    for (const name of without) rmSync(space.path(`node_modules/${name}`), { recursive: true })
    space.write('program.mjs', program)
    return (await run([...flags, 'program.mjs'])).trim()
  }

  test('export what the files do, and share one error class', async () => {
    const entries = Object.entries(manifest.exports).filter(([, targets]) => targets.node && !/otel/.test(targets.node))
    const program = `
      import assert from 'node:assert'
      import { XttpsError } from 'xttps'
      for (const [name, targets] of ${JSON.stringify(entries)}) {
        const [chunk, file] = await Promise.all([import('xttps' + name.slice(1)), import('./node_modules/xttps/' + targets.default)])
        assert.deepEqual(Object.keys(chunk), Object.keys(file))
        assert.equal(chunk.XttpsError ?? XttpsError, XttpsError)
      }
      const calls = { crypto: 'generateKey', xssl: 'parseTrust', hono: 'xttps', node: 'protect', authority: 'openAuthority' }
      for (const [entry, name] of Object.entries(calls)) {
        await assert.rejects(async () => (await import('xttps/' + entry))[name](7), XttpsError)
      }
      console.log(import.meta.resolve('xttps'))`
    expect(await evaluate(program)).toMatch(/dist\/chunks\/index\.js$/)
  })

  test('lead a stack trace to the source', async () => {
    const program = `import { createClient } from 'xttps'
      try { createClient({ mistake: true }) } catch (error) { console.log(error.stack) }`
    expect(await evaluate(program, ['--enable-source-maps'])).toMatch(/xttps\/client\/client\.ts:\d+/)
  })

  test('give a client its file loaders without loading any other package', async () => {
    const program = `import { createClient } from 'xttps'
      import { loadTrust } from 'xttps/node'
      console.log(typeof createClient, typeof loadTrust, process.moduleLoadList.filter((name) => /http2|tls|undici/.test(name)))`
    const others = Object.keys(manifest.dependencies)
    expect(await evaluate(program, [], others)).toBe('function function []')
  })

  test('use the installed noble, and their own copy only where that cannot be loaded', async () => {
    const program = `import { createRequire } from 'node:module'
      import { digest } from 'xttps/crypto'
      const hash = digest('blake3', new Uint8Array()).join()
      console.log(hash, Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('noble-copy')))`
    const hash = digest('blake3', new Uint8Array()).join()
    expect(await evaluate(program)).toBe(`${hash} false`)
    expect(await evaluate(program, ['--no-experimental-require-module'])).toBe(`${hash} true`)
  })

  test("bring their own noble into a bundle, and never take the app's other version", async () => {
    const { space, run } = project()
    await installWithLinks(tarball, space.dir)
    const contents = "import { digest } from 'xttps/crypto'; console.log(digest('blake3', new Uint8Array()).join())"
    const [stdin, outfile] = [{ contents, resolveDir: space.dir }, space.path('deployed/out.cjs')]
    // Conditions of one's own replace `module`.
    await build({ stdin, bundle: true, platform: 'node', conditions: ['production'], outfile })
    mkdirSync(space.path('deployed/node_modules/@noble/hashes'), { recursive: true })
    space.write('deployed/node_modules/@noble/hashes/blake3.js', 'exports.blake3 = () => new Uint8Array(32)')
    expect((await run([outfile])).trim()).toBe(digest('blake3', new Uint8Array()).join())
  })

  test('are passed over by a bundler, which leaves out what a program does not use', async () => {
    const { space } = project()
    await installWithLinks(tarball, space.dir)
    const stdin = { contents: "export { loadTrust } from 'xttps/node'", resolveDir: space.dir }
    const { metafile } = await build({
      stdin,
      bundle: true,
      platform: 'node',
      format: 'esm',
      write: false,
      metafile: true,
    })
    const { inputs } = Object.values(metafile.outputs)[0]
    const kept = Object.keys(inputs).filter((path) => inputs[path].bytesInOutput > 0)
    expect(kept.join()).toContain('xssl/files/load.js')
    expect(kept.join()).not.toMatch(/chunks|hono|xttps\/(server|client)/)
  })
})

test.each([
  ['Node alone', ['es2023'], ['node']],
  ['the DOM and Node', ['es2023', 'dom'], ['node']],
])('the types compile with the libraries of %s', async (_, lib, types) => {
  const { space } = project()
  await installWithLinks(tarball, space.dir)
  const entries = Object.keys(manifest.exports).filter((name) => !name.endsWith('.json'))
  space.write('use.ts', entries.map((name, index) => `export * as all${index} from 'xttps${name.slice(1)}'`).join('\n'))
  const compilerOptions = { lib, types, module: 'nodenext', strict: true, noEmit: true, skipLibCheck: false }
  space.write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['use.ts'] }))
  const tsc = [resolve('node_modules/typescript/bin/tsc'), '--listFiles']
  const lines = (await space.spawn(process.execPath, tsc).done).stdout.split('\n')
  expect(lines).toContain(space.path('node_modules/xttps/dist/xttps/index.d.ts'))
  // Hono's own declarations are not ours to hold.
  expect(lines.filter((line) => /error TS/.test(line) && !/node_modules\/hono\//.test(line))).toEqual([])
})

describe.skipIf(!installed('jest') || !installed('node26') || !installed('yarn'))(
  'with the tools of tests/system/runtimes',
  () => {
    test.each([
      ['this Node', process.execPath],
      ['Node 24', runtime('node')],
      ['Node 26', runtime('node26')],
    ])('under Jest, on %s', async (_, node) => {
      const { space, run, deploy } = project()
      await installWithLinks(tarball, space.dir)
      await deploy()
      await run(
        ['--experimental-vm-modules', runtime('jest'), '--runInBand', '--no-cache', '--transform={}', 'jest.test'],
        node,
      )
    })

    test('under Vitest with happy-dom', async () => {
      const { space, run, deploy } = project()
      await installWithLinks(tarball, space.dir)
      await deploy()
      symlinkSync(resolve('node_modules/vitest'), space.path('node_modules/vitest'))
      await run([resolve('node_modules/vitest/vitest.mjs'), 'run', 'dom.test', '--environment', 'happy-dom'])
    })

    test("under Yarn's Plug'n'Play, the commands too", { timeout: 180_000 }, async () => {
      const { space, env, run, deploy } = project()
      const resolutions = localResolutions([...Object.keys(manifest.dependencies), 'hono'])
      const dependencies = { xttps: `file:${tarball}`, hono: '*', '@hono/node-server': '*' }
      mkdirSync(space.path('absent'))
      space.write('package.json', JSON.stringify({ type: 'module', dependencies, resolutions }))
      Object.assign(env, {
        YARN_ENABLE_NETWORK: '0',
        YARN_ENABLE_TELEMETRY: '0',
        YARN_ENABLE_IMMUTABLE_INSTALLS: '0',
        YARN_GLOBAL_FOLDER: space.path('yarn'),
      })
      await run([runtime('yarn'), 'install'])
      const loader = ['--require', './.pnp.cjs', '--loader', './.pnp.loader.mjs']
      const paths = {}
      for (const name of ['xssl', 'xttps']) paths[name] = (await run([runtime('yarn'), 'bin', name])).trim()
      // As `yarn run` starts them, but as our own children, so that they can be stopped.
      await deploy((name) => [...loader, paths[name]])
      expect(await run([runtime('yarn'), 'node', 'main.mjs'])).toBe(answers(3))
    })

    test('with the lowest Hono of the peer range', async () => {
      const { space, run, deploy } = project()
      const hono = join(TOOLS, 'hono-lowest')
      await installWithLinks(tarball, space.dir, hono)
      const { version } = JSON.parse(space.read('node_modules/hono/package.json'))
      expect(manifest.peerDependencies.hono.split(' || ')[0]).toBe(`^${version}`)
      await deploy()
      expect(await run(['main.mjs'])).toBe(answers(3))
    })
  },
)
