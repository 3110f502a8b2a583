// The released commits, built from the history, beside today's build. Each runs the programs in peers/ as its own.
import { execFile, spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { scratchDirectory } from '../../support/process.ts'

export const FIRST = '6f48053'
export const SECOND = 'e4c6edd'
export const RELEASES = [FIRST, SECOND]

const PEERS = join(import.meta.dirname, 'peers')
/** A release is built with today's dependencies, so its build lies where `npm ci` removes it. */
const CACHE = resolve('node_modules/.cache/xttps-releases')
const run = promisify(execFile)

export interface Build {
  root: string
  command(name: 'xssl' | 'xttps'): string
  peer(name: 'channels' | 'client' | 'server' | 'exports'): string
}

function buildAt(root: string, peers: string): Build {
  return { root, command: (name) => join(root, 'dist/bin', `${name}.js`), peer: (name) => join(peers, `${name}.mjs`) }
}

export const today = buildAt(resolve('.'), PEERS)

/** For `describe.skipIf`. Where XTTPS_TEST_SERVICES=required, a missing history is a failure. */
export function hasHistory(): boolean {
  const missing = RELEASES.find((commit) => spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status !== 0)
  if (!missing) return true
  const problem = `commit ${missing} is not in this checkout. Fetch the whole history`
  if (process.env.XTTPS_TEST_SERVICES === 'required') throw new Error(problem)
  console.warn(`Skipping the tests against the releases, as ${problem}.`)
  return false
}

/** Fills a directory unless it exists. It appears whole, so test files that run side by side can share it. */
async function cached(path: string, fill: (draft: string) => unknown): Promise<string> {
  if (existsSync(path)) return path
  const draft = mkdtempSync(`${path}-draft-`)
  try {
    await fill(draft)
    renameSync(draft, path)
  } catch (error) {
    rmSync(draft, { recursive: true, force: true })
    if (!existsSync(path)) throw error
  }
  return path
}

/** The compiler does not follow a package's own `imports` below node_modules, so it works elsewhere. */
async function buildInto(target: string, commit: string): Promise<void> {
  const { dir: cwd, remove } = scratchDirectory('release')
  try {
    await run('git', ['archive', '--output', join(cwd, 'source.tar'), commit, ':!tests'])
    await run('tar', ['-xf', 'source.tar'], { cwd })
    symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'))
    await run(process.execPath, ['scripts/build.mjs'], { cwd })
    for (const part of ['package.json', 'dist', 'docs', 'examples']) {
      cpSync(join(cwd, part), join(target, part), { recursive: true })
    }
  } finally {
    remove()
  }
}

export async function buildRelease(commit: string): Promise<Build> {
  mkdirSync(CACHE, { recursive: true })
  const root = await cached(join(CACHE, commit), (draft) => buildInto(draft, commit))
  // Inside a package, its own name leads to its own build.
  const digest = createHash('sha256')
  for (const name of readdirSync(PEERS)) digest.update(readFileSync(join(PEERS, name)))
  const peers = join(root, `peers-${digest.digest('hex').slice(0, 16)}`)
  return buildAt(root, await cached(peers, (draft) => cpSync(PEERS, draft, { recursive: true })))
}
