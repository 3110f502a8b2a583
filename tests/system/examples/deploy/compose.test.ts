import { execFileSync } from 'node:child_process'
import { existsSync, renameSync } from 'node:fs'
import { expect, test } from 'vitest'
import { available } from '../../../support/services.ts'
import { canConfine, createSite, EXAMPLES, expectQuiet, IMAGE, PAGE, SOON, startDatabase } from './site.ts'

function config(cwd: string, env = {}) {
  const options = { cwd, env: { PATH: process.env.PATH, ...env }, encoding: 'utf8', stdio: 'pipe' } as const
  return JSON.parse(execFileSync('docker-compose', ['config', '--format', 'json'], options))
}

test.skipIf(!available('docker-compose'))('Compose takes the file, but not without its passwords', () => {
  const { services } = config(EXAMPLES, { DATABASE_PASSWORD: 'a', KEY_PASSWORD: 'b' })
  expect(Object.keys(services).sort()).toEqual(['api', 'authority', 'database', 'gateway'])
  expect(services.gateway.network_mode).toBe('service:api')
  expect(() => config(EXAMPLES, { DATABASE_PASSWORD: 'a', KEY_PASSWORD: '' })).toThrow('KEY_PASSWORD')
})

test.skipIf(!(canConfine() && ['docker-compose', 'initdb'].every(available)))(
  "the containers' commands start as the README says, and serve by the access file",
  async () => {
    const postgres = await startDatabase()
    const site = await createSite({ databasePort: postgres.port })
    const [first, ...lines] = (site.steps('Compose')[0] as string).trim().split('\n')
    execFileSync('sh', ['-ec', first as string], { cwd: site.space.path('deploy') })
    const { services } = config(site.space.path('deploy'))
    site.resolveNames(Object.fromEntries(Object.keys(services).map((name) => [name, '127.0.0.1'])))
    const { POSTGRES_USER, POSTGRES_PASSWORD } = services.database.environment
    await postgres.addUser(POSTGRES_USER, POSTGRES_PASSWORD)

    function volume(name: string) {
      const path = site.space.path(`volume-${name}`)
      if (!existsSync(path)) execFileSync('install', [...IMAGE.dataFlags, path])
      return path
    }
    function container(name: string, command = services[name].command, env = {}) {
      const { user, environment, read_only, volumes = [] } = services[name]
      const mounts = volumes.map(({ type, source, target, read_only }: Record<string, string>) => ({
        source: type === 'volume' ? volume(source as string) : source,
        target,
        writable: !read_only,
      }))
      return { command, user, env: { ...environment, ...env }, mounts, writableRoot: !read_only }
    }
    const running = new Map()
    async function up(name: string) {
      if (!running.has(name)) running.set(name, site.start(container(name)))
      const check = services[name].healthcheck?.test.slice(1)
      if (check) await expect.poll(async () => (await site.start(container(name, check)).done).code, SOON).toBe(0)
      else await running.get(name).waitFor(/Serving HTTP/)
    }

    const exported: Record<string, string> = {}
    for (const line of lines) {
      const step = /^(?:export (\w+)=\$\()?docker compose (\w+)(?: --rm| -T| --wait)*(?: -e (\w+))? ?(.*?)\)?$/
      const [, variable, verb, passed, rest] = step.exec(line) as RegExpExecArray
      const [name, ...command] = (rest as string).split(' ')
      if (verb === 'up') {
        for (const each of name ? [name] : ['authority', 'api', 'gateway']) await up(each)
        continue
      }
      const output = await site.run(container(name as string, command, passed ? { [passed]: exported[passed] } : {}))
      if (variable) exported[variable] = output
    }

    for (const name of running.keys()) {
      const write = await site.start(container(name, ['sh', '-c', 'id -u; node -v; touch /tmp/file'])).done
      expect(write.stdout).toMatch(new RegExp(`^[1-9]\\d*\nv${IMAGE.nodeVersion}\\.`))
      expect(write.stderr).toContain('Read-only file system')
    }
    await site.run(container('authority', 'xssl issue alice --role reader --usage client'.split(' ')))
    const line = `xttps fetch -f http://api:8787${PAGE.path} --identity alice.id.json --trust xssl-ca/root.cert.json`
    const call = () => site.start(container('authority', site.localise(line).split(' '))).done
    expect(await call()).toMatchObject({ code: 0, stdout: expect.stringContaining(PAGE.text) })
    for (const name of ['authority', 'gateway']) expectQuiet(running.get(name))

    site.space.write('edited', site.space.read('deploy/access/access.json').replace('"reader"', '"writer"'))
    renameSync(site.space.path('edited'), site.space.path('deploy/access/access.json'))
    await expect.poll(async () => (await call()).stderr, SOON).toContain('403')

    for (const name of ['gateway', 'authority']) expect((await running.get(name).stop()).code).toBe(0)
  },
  240_000,
)
