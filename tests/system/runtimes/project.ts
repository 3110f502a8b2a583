// A user's project in a temporary directory: the built package under node_modules, beside the programs in apps/.
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { build } from 'esbuild'
import { launch, scratchDirectory } from '../../support/process.ts'

const RUNTIMES = resolve('tests/system/runtimes/node_modules')

export function runtime(name: 'node' | 'node26' | 'bun' | 'workerd' | 'jest' | 'yarn'): string {
  // Node 24 and Node 26 both claim `.bin/node`.
  return name.startsWith('node') ? join(RUNTIMES, name, 'bin/node') : join(RUNTIMES, '.bin', name)
}

/** For `describe.skipIf`. Where XTTPS_TEST_SERVICES=required, a missing runtime is a failure. */
export function installed(name: Parameters<typeof runtime>[0]): boolean {
  if (existsSync(runtime(name))) return true
  const problem = `${name} is missing. Install it with: npm ci --prefix tests/system/runtimes`
  if (process.env.XTTPS_TEST_SERVICES === 'required') throw new Error(problem)
  console.warn(`Skipping tests, as ${problem}`)
  return false
}

export function createProject({ hono = 4 }: { hono?: 4 | 5 } = {}) {
  const { dir, remove } = scratchDirectory('project')
  const modules = join(dir, 'node_modules')
  for (const part of ['package.json', 'dist']) {
    cpSync(part, join(modules, 'xttps', part), { recursive: true, filter: (path) => !path.endsWith('.d.ts') })
  }
  cpSync('tests/system/runtimes/apps', dir, { recursive: true })
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
  for (const name of [...Object.keys(dependencies), '@redis/client', 'hono']) {
    const source = realpathSync(name === 'hono' && hono === 5 ? join(RUNTIMES, 'hono5') : join('node_modules', name))
    mkdirSync(dirname(join(modules, name)), { recursive: true })
    // Behind a link, the adapter would find this repository's Hono and not the project's.
    if (name === '@hono/node-server') cpSync(source, join(modules, name), { recursive: true })
    else symlinkSync(source, join(modules, name))
  }

  return {
    dir,
    remove,
    /** Runs a program that prints its port. */
    async start(program: string, file: string, config: object, variables = {}) {
      const env = { PATH: process.env.PATH, DO_NOT_TRACK: '1', CONFIG: JSON.stringify(config), ...variables }
      const child = await launch(program, [file], /listening on (\d+)\n/, { cwd: dir, env })
      return { ...child, port: Number(child.match[1]) }
    },
    async bundle(file: string, conditions: string[]) {
      const { outputFiles } = await build({
        absWorkingDir: dir,
        entryPoints: [file],
        bundle: true,
        format: 'esm',
        platform: 'browser',
        conditions,
        external: ['cloudflare:workers'],
        write: false,
      })
      return outputFiles[0].text
    },
  }
}

export type Project = ReturnType<typeof createProject>
