// The packed package in a user's project. Its dependencies come from this checkout, so nothing is downloaded.
import { execFile } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import manifest from '../../../package.json' with { type: 'json' }

const run = promisify(execFile)
export const TOOLS = resolve('tests/system/runtimes/node_modules')

/** Packs a copy, since packing the checkout would rebuild it under the other tests. */
export async function pack(dir: string) {
  const stage = join(dir, 'stage')
  for (const part of ['dist', 'docs', 'examples/deploy', 'xssl/schemas'])
    cpSync(part, join(stage, part), { recursive: true })
  writeFileSync(join(stage, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }))
  const { stdout } = await run('npm', ['pack', '--silent', '--pack-destination', dir], { cwd: stage })
  return join(dir, stdout.trim())
}

export async function installWithLinks(tarball: string, project: string, hono = resolve('node_modules/hono')) {
  const target = (name: string) => {
    mkdirSync(dirname(join(project, 'node_modules', name)), { recursive: true })
    return join(project, 'node_modules', name)
  }
  mkdirSync(target('xttps'))
  await run('tar', ['-xf', tarball, '--strip-components', '1', '-C', target('xttps')])
  for (const name of [...Object.keys(manifest.dependencies), '@types/node']) {
    // Behind a link, the adapter would find this repository's Hono and not the project's.
    const place = name === '@hono/node-server' ? cpSync : symlinkSync
    place(resolve('node_modules', name), target(name), name === '@hono/node-server' ? { recursive: true } : 'dir')
  }
  symlinkSync(hono, target('hono'))
}

/** Yarn's `resolutions`, which lead every package that these need to its folder here. */
export function localResolutions(names: string[], found: Record<string, string> = {}) {
  for (const name of names.filter((each) => !(each in found))) {
    const folder = resolve('node_modules', name)
    // The binaries of other platforms are not installed.
    found[name] = existsSync(folder) ? `file:${folder}` : 'link:./absent'
    if (!existsSync(folder)) continue
    const { dependencies, optionalDependencies } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
    localResolutions(Object.keys({ ...dependencies, ...optionalDependencies }), found)
  }
  return found
}
