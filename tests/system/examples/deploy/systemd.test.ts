import { execFileSync } from 'node:child_process'
import { chmodSync, cpSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { available } from '../../../support/services.ts'
import { canConfine, createSite, EXAMPLES, expectQuiet, type Mount, PAGE, SOON } from './site.ts'

const UNITS = readdirSync(join(EXAMPLES, 'systemd'))
const analyze = (...args: string[]) => execFileSync('systemd-analyze', args, { encoding: 'utf8', stdio: 'pipe' })

/** The words of every line that sets a key. */
function settingsOf(unit: string) {
  const lines = unit.replace(/\\\n/g, ' ').split('\n')
  return (key: string) =>
    lines.filter((line) => line.startsWith(`${key}=`)).flatMap((line) => line.slice(key.length + 1).split(/ +/))
}

function systemCallsIn(name: string): string[] {
  if (!name.startsWith('@')) return [name]
  return [...analyze('syscall-filter', name).matchAll(/^ +([@\w-]+)$/gm)].flatMap(([, each]) =>
    systemCallsIn(each as string),
  )
}

test.skipIf(!available('systemd-analyze')).each(UNITS)(
  'systemd rates the exposure of %s at 2 of 10 or less',
  (unit) => {
    const path = join(EXAMPLES, 'systemd', unit)
    expect(analyze('security', '--offline=true', '--threshold=20', path)).toMatch(
      /Overall exposure level .*: [012]\.\d/,
    )
    // It would stop Node's compiler, which no run below could show.
    expect(settingsOf(readFileSync(path, 'utf8'))('MemoryDenyWriteExecute')).toEqual([])
  },
)

test.skipIf(!(canConfine() && ['systemd-analyze', 'strace', 'useradd'].every(available)))(
  'the units verify, and their commands serve and renew within what the units allow',
  async () => {
    const installLine = /^npm install .*/m.exec(readFileSync(join(EXAMPLES, 'README.md'), 'utf8'))?.[0]
    const site = await createSite({ installLine })
    const { space } = site
    site.resolveNames({ 'ca.example.test': '127.0.0.1', 'api.example.test': '127.0.0.1' })
    site.folder('etc/systemd/system')
    const machine = Object.entries({ etc: '/etc', var: '/var/lib', deploy: '/root' }).map(([name, target]) => ({
      source: site.folder(name),
      target,
      writable: true,
    }))
    const asRoot = (script: string) =>
      site.run({ command: ['sh', '-ec', script], user: '0:0', cwd: '/root', mounts: machine, writableRoot: true })

    const running = new Map()
    async function start(name: string) {
      const setting = settingsOf(space.read(`etc/systemd/system/${name}.service`))
      const user = await asRoot(`echo $(id -u ${setting('User')}):$(id -g ${setting('User')})`)
      const [state] = setting('StateDirectory')
      const own = (path: string) => execFileSync('chown', ['-R', user, path])
      const credentials = site.folder(`credentials-${name}`)
      for (const [id, path] of setting('LoadCredential').map((each) => each.split(':') as [string, string]))
        cpSync(space.path(path), join(credentials, id))
      const mounts: Mount[] = [
        { source: site.folder('var'), target: '/var/lib', writable: setting('ProtectSystem')[0] !== 'strict' },
        { source: site.folder(`var/${state}`), target: `/var/lib/${state}`, writable: true },
        { source: credentials, target: '/run/credentials' },
        { source: site.folder(`trace-${name}`), target: '/trace', writable: true },
      ]
      for (const { source } of mounts.slice(1)) own(source)
      chmodSync(space.path(`var/${state}`), Number.parseInt(setting('StateDirectoryMode')[0] as string, 8))
      const words = setting('ExecStart').map((word) => word.replace('%d', '/run/credentials'))
      const command = ['strace', '-D', '-f', '-qq', '-o', '/trace/calls', ...words]
      running.set(name, { setting, process: site.start({ command, user, cwd: '/', mounts }) })
    }
    async function expectHealthy(port: string) {
      const status = () => fetch(site.localise(`http://127.0.0.1:${port}/health`)).then(({ status }) => status, String)
      await expect.poll(status, SOON).toBe(200)
    }

    // The packages are installed already. Certificates are short, so that one is renewed during the test.
    const steps = site
      .steps('systemd')
      .join('')
      .replace(/^npm .*/m, '')
    const [authority, gateway, rest] = steps.split(/^systemctl enable --now .*/m) as [string, string, string]
    const [first, second] = [...steps.matchAll(/^systemctl enable --now (.*)/gm)].map(([, names]) => names?.split(' '))
    await asRoot(authority)
    for (const name of first ?? []) await start(name)
    await expectHealthy('9701')
    await asRoot(gateway.replace('xssl token api', '$& --valid-for 30s') + rest)
    const enrolled = space.read('var/xssl-renew/api.id.json')
    for (const name of second ?? []) await start(name)
    expect([...running.keys()].map((name) => `${name}.service`).sort()).toEqual(UNITS)
    expect(await asRoot('systemd-analyze verify --man=no /etc/systemd/system/*.service 2>&1')).toBe('')

    const service = 'python3 -u -m http.server 8000 --bind 127.0.0.1 --directory /usr/share/common-licenses'
    await site.start({ command: site.localise(service).split(' ') }).waitFor(/Serving HTTP/)
    await asRoot('xssl issue alice --role reader --usage client --ca /var/lib/xssl --password-file /etc/xssl/password')
    await expect.poll(() => space.read('var/xssl-renew/api.id.json'), SOON).not.toBe(enrolled)
    await expectHealthy('9787')
    const call = `xttps fetch -f http://api.example.test:8787${PAGE.path} --identity alice.id.json`
    expect(await asRoot(site.localise(`${call} --trust /var/lib/xssl/root.cert.json`))).toContain(PAGE.text)
    expectQuiet(running.get('xssl-authority').process)

    const scrapes = space.read('deploy/prometheus/prometheus.yaml').matchAll(/job_name: (\w+).*?\["(.*?)"\]/gs)
    for (const [, job, target] of scrapes) {
      const headers = { authorization: `Bearer ${space.read(`etc/${job}/admin-token`).trim()}` }
      expect(await (await fetch(`http://${target}/metrics`, { headers })).text()).toContain(`# TYPE ${job}_`)
    }

    for (const [name, { setting, process }] of [...running].reverse()) {
      expect((await process.stop()).code).toBe(0)
      const trace = space.read(`trace-${name}/calls`)
      const beyond = (pattern: RegExp, allowed: string[]) => {
        const used = new Set([...trace.matchAll(pattern)].map(([, each]) => each as string))
        expect(used.size).toBeGreaterThan(0)
        return [...used].filter((each) => !allowed.includes(each))
      }
      expect(beyond(/^\d+ +(\w+)\(/gm, setting('SystemCallFilter').flatMap(systemCallsIn))).toEqual([])
      expect(beyond(/ socket\((\w+)/g, setting('RestrictAddressFamilies'))).toEqual([])
    }
  },
  240_000,
)
