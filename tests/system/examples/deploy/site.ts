// Stands in for a container engine and for systemd: it runs a command as a given user, in a mount namespace whose root
// holds the system's programs, the Dockerfile's packages and the given mounts. The network is this machine's loopback.
import { execFileSync } from 'node:child_process'
import {
  chmodSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import manifest from '../../../../package.json' with { type: 'json' }
import { available, findProgram, freePort, startPostgres } from '../../../support/services.ts'
import { workspace } from '../../../support/workspaces.ts'
import { localResolutions, TOOLS } from '../../package/install.ts'

export const EXAMPLES = resolve('examples/deploy')
export const SOON = { timeout: 45_000, interval: 250 }
const PORTS = /\b(5432|8000|8001|8700|8787|9090|9701|9787)\b/g

export interface Mount {
  source: string
  target: string
  writable?: boolean
}

export interface Container {
  command: string[]
  /** UID:GID. The default is the image's. */
  user?: string
  env?: Record<string, string>
  cwd?: string
  mounts?: Mount[]
  writableRoot?: boolean
  /** The loopback address that stands for 0.0.0.0. */
  address?: string
}

export function canConfine() {
  try {
    execFileSync('unshare', ['--mount', 'true'], { stdio: 'ignore' })
  } catch {
    if (process.env.XTTPS_TEST_SERVICES === 'required') throw new Error('Root, with mount namespaces, is required')
    console.warn('Skipping the tests that need root, with mount namespaces.')
    return false
  }
  return available('setpriv') && available('python3')
}

function instruction(pattern: RegExp) {
  const match = pattern.exec(readFileSync(join(EXAMPLES, 'Dockerfile'), 'utf8'))
  if (!match) throw new Error(`The Dockerfile lacks ${pattern}`)
  return match[1] as string
}

export const IMAGE = {
  node: join(TOOLS, 'node/bin/node'),
  nodeVersion: instruction(/^FROM node:(\d+)/m),
  prefix: instruction(/^WORKDIR (\S+)/m),
  cwd: instruction(/[\s\S]*^WORKDIR (\S+)/m),
  user: instruction(/^USER (\S+)/m),
  path: instruction(/^ENV PATH=(\S+)/m).replace('$PATH', '/programs:/usr/sbin:/usr/bin'),
  install: instruction(/^RUN (npm install [^&]+)/m),
  /** The flags of `install` for the folder that a new volume takes after. */
  dataFlags: instruction(/^RUN install (.+) \S+$/m).split(' '),
}

/** Does what an `npm install` line would, from this checkout's packages. Nothing else can be imported. */
function install(line: string, prefix: string) {
  const modules = join(prefix, 'node_modules')
  const named = [...line.matchAll(/ (\S+)@\d+/g)].map(([, name]) => name as string)
  for (const [name, place] of Object.entries(localResolutions([...Object.keys(manifest.dependencies), ...named]))) {
    if (place.startsWith('file:')) cpSync(place.slice('file:'.length), join(modules, name), { recursive: true })
  }
  const filter = (path: string) => !/\.(cache|tmp)$/.test(path)
  for (const part of ['dist', 'package.json']) cpSync(part, join(modules, 'xttps', part), { recursive: true, filter })
  mkdirSync(join(modules, '.bin'))
  for (const [name, file] of Object.entries(manifest.bin))
    symlinkSync(join('../xttps', file), join(modules, '.bin', name))
}

const quote = (word: string) => `'${word.replaceAll("'", "'\\''")}'`

/** `deploy/` in the workspace is a copy of the examples, in which every port is a free one. */
export async function createSite({ databasePort = 0, installLine = IMAGE.install } = {}) {
  const space = workspace()
  const ports = new Map<string, number>()
  for (const port of PORTS.source.match(/\d{4}/g) ?? []) ports.set(port, await freePort())
  if (databasePort) ports.set('5432', databasePort)
  const localise = (text: string) => text.replace(PORTS, (port) => String(ports.get(port)))

  cpSync(EXAMPLES, space.path('deploy'), { recursive: true, filter: (path) => !/\.(tgz|env)$/.test(path) })
  for (const name of readdirSync(space.path('deploy'), { recursive: true, encoding: 'utf8' })) {
    const file = join('deploy', name)
    if (statSync(space.path(file)).isFile()) space.write(file, localise(space.read(file)))
  }
  install(installLine, space.path('packages'))
  mkdirSync(space.path('etc'))
  space.write('etc/passwd', 'root:x:0:0::/root:/bin/sh\n')
  space.write('etc/group', 'root:x:0:\n')
  space.write('etc/nsswitch.conf', 'hosts: files\n')
  const resolveNames = (addresses: Record<string, string>) => {
    const lines = Object.entries({ localhost: '127.0.0.1', ...addresses }).map(([name, to]) => `${to} ${name}\n`)
    space.write('etc/hosts', lines.join(''))
  }
  resolveNames({})

  const kubectl = findProgram('kubectl')
  const system: Mount[] = [
    ...['/usr', '/dev/null', '/dev/urandom'].map((path) => ({ source: path, target: path })),
    { source: IMAGE.node, target: '/programs/node' },
    ...(kubectl ? [{ source: kubectl, target: '/programs/kubectl' }] : []),
    { source: space.path('packages'), target: IMAGE.prefix },
    { source: space.path('etc'), target: '/etc' },
  ]

  /** Each step replaces the one before, so signals to the child reach the command. */
  function start(container: Container) {
    const { user = IMAGE.user, cwd = IMAGE.cwd, mounts = [], address = '127.0.0.1' } = container
    const root = mkdtempSync(space.path('root-'))
    chmodSync(root, 0o755)
    const script = [
      `mount --bind ${root} ${root}`,
      `cd ${root}`,
      `mkdir -p proc run .${cwd} && mkdir -m 1777 tmp && ln -s usr/bin usr/lib usr/lib64 .`,
      'mount --rbind /proc proc',
    ]
    const byTarget = new Map([...system, ...mounts].map((mount) => [mount.target, mount]))
    for (const { source, target, writable } of byTarget.values()) {
      const isFolder = statSync(source).isDirectory()
      script.push(isFolder ? `mkdir -p .${target}` : `mkdir -p .${dirname(target)} && touch .${target}`)
      script.push(`mount --bind ${source} .${target}`)
      if (!writable) script.push(`readonly="$readonly .${target}"`)
    }
    if (!container.writableRoot) script.push('readonly="$readonly ."')
    script.push('for each in $readonly; do mount -o remount,bind,ro $each; done')

    const [uid, gid] = user.split(':')
    const confined = uid === '0' ? '' : '--no-new-privs --bounding-set -all'
    const env = Object.entries({ PATH: IMAGE.path, ...container.env }).map((pair) => pair.join('='))
    const words = [...env, ...container.command.map((word) => word.replace('0.0.0.0', address))].map(quote)
    script.push(`exec chroot . setpriv --reuid ${uid} --regid ${gid} --clear-groups ${confined} \
      env -i -C ${cwd} ${words.join(' ')}`)
    return space.spawn('unshare', ['--mount', 'sh', '-ec', script.join('\n')], { input: '' })
  }

  /** Gives what the command printed, which must succeed. */
  async function run(container: Container) {
    const { code, stdout, stderr } = await start(container).done
    expect(code, `${container.command.join(' ')}\n${stdout}${stderr}`).toBe(0)
    return stdout.trim()
  }

  /** The shell blocks under a heading of the README. */
  function steps(heading: string) {
    const section = space.read('deploy/README.md').split(`\n## ${heading}\n`)[1]?.split('\n## ')[0] ?? ''
    return [...section.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block as string)
  }

  function folder(name: string, files: Record<string, string> = {}) {
    mkdirSync(space.path(name), { recursive: true })
    for (const [file, text] of Object.entries(files)) writeFileSync(space.path(join(name, file)), text)
    return space.path(name)
  }

  return { space, localise, resolveNames, start, run, steps, folder }
}

/** After `addUser`, PostgreSQL admits only that user, by password, to a database of the same name. */
export async function startDatabase() {
  const postgres = await startPostgres()
  onTestFinished(() => postgres.stop())
  async function addUser(name: string, password: string) {
    await postgres.query(`CREATE ROLE ${name} LOGIN PASSWORD '${password}'`)
    await postgres.query(`CREATE DATABASE ${name} OWNER ${name}`)
    const rule = `host ${name} ${name} 127.0.0.1/32 scram-sha-256`
    const write = `format('COPY (VALUES (%L)) TO %L', '${rule}', current_setting('hba_file'))`
    await postgres.query(`DO $$ BEGIN EXECUTE ${write}; END $$; SELECT pg_reload_conf()`)
  }
  return { port: Number(new URL(postgres.url).port), addUser }
}

/** A file that the examples' Python service has. */
export const PAGE = { path: '/Apache-2.0', text: 'Apache License' }

/** A start that works says nothing of errors or warnings. */
export function expectQuiet({ output }: { output: { stdout: string; stderr: string } }) {
  expect(output.stdout + output.stderr).not.toMatch(/error|warning|read-only/i)
}
