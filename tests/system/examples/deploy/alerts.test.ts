import { spawnSync } from 'node:child_process'
import { generateKeyPairSync } from 'node:crypto'
import { cpSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import type { Workspace } from '../../../support/cli.ts'
import { available, freePort } from '../../../support/services.ts'
import { authorityWorkspace, workspace } from '../../../support/workspaces.ts'
import { EXAMPLES, SOON } from './site.ts'

const RULES = join(EXAMPLES, 'prometheus/alerts.yaml')
const TOKEN = 'a-token-for-the-scraper'
const MINUTES = 60

function promtool(...args: string[]) {
  const { status, stdout, stderr } = spawnSync('promtool', args, { encoding: 'utf8' })
  expect(status, stdout + stderr).toBe(0)
}

/** promtool takes the bits of a proof of work for a size, which should be in bytes. */
function expectWellFormed(input: string) {
  const { stderr } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' })
  expect(stderr.replace(/^xttps_pow_bits use base unit .*\n/m, '')).toBe('')
}

/** Starts a command with an admin port. */
async function target(space: Workspace, job: 'xssl' | 'xttps', line: string) {
  const [port, admin] = [job === 'xttps' && (await freePort()), await freePort()]
  space.write('admin-token', TOKEN)
  const own = port ? ` --port ${port} --trust xssl-ca/root.cert.json` : ''
  const running = space.start(job, `${line}${own} --admin-port ${admin} --admin-token-file admin-token`)
  const ask = (path: string) =>
    fetch(`http://127.0.0.1:${admin}${path}`, { headers: { authorization: `Bearer ${TOKEN}` } })
  await expect.poll(() => ask('/live').then(({ ok }) => ok, String), SOON).toBe(true)
  const text = async () => (await ask('/metrics')).text()

  /** By series. promtool's clock starts at zero, so timestamps count from now. */
  async function scrape() {
    const labels = `job="${job}",instance="${admin}"`
    const body = await text().catch(() => '')
    if (body) expectWellFormed(body)
    const samples = new Map([[`up{${labels}}`, body ? 1 : 0]])
    for (const [, name, own, value] of body.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)) {
      const origin = name?.endsWith('_timestamp_seconds') ? Math.floor(Date.now() / 1000) : 0
      samples.set(`${name}{${own ? `${own},` : ''}${labels}}`, Number(value) - origin)
    }
    return samples
  }
  return { url: `http://127.0.0.1:${port}`, running, text, scrape }
}

/**
 * Scrapes before and after `minute`, and has promtool judge an hour of such minutes: gauges stay, and counters go on rising.
 * `firing` has exactly the alerts at each time.
 */
async function expectAlerts(
  targets: Awaited<ReturnType<typeof target>>[],
  minute: () => Promise<unknown>,
  firing: Record<string, string[]>,
) {
  const scrape = async () => new Map((await Promise.all(targets.map((each) => each.scrape()))).flatMap((m) => [...m]))
  const before = await scrape()
  await minute()
  const input_series = [...(await scrape())].map(([series, value]) => {
    const step = series.includes('_total{') ? value - (before.get(series) ?? 0) : 0
    return { series, values: `${value}+${step}x${MINUTES}` }
  })
  const promql_expr_test = Object.entries(firing).map(([eval_time, names]) => ({
    expr: 'group by (alertname) (ALERTS{alertstate="firing"})',
    eval_time,
    exp_samples: names.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
  }))
  const space = workspace()
  space.write(
    'test.json',
    JSON.stringify({ rule_files: [RULES], tests: [{ interval: '1m', input_series, promql_expr_test }] }),
  )
  promtool('test', 'rules', space.path('test.json'))
}

async function hundredTimes(url: string, init?: RequestInit) {
  for (let count = 0; count < 100; count++) await (await fetch(url, init)).arrayBuffer()
}

const gateway = async (flags: string) => `serve --upstream http://127.0.0.1:${await freePort()} ${flags}`

const FIRING = {
  unrenewed: ['RenewalOverdue'],
  refusing: ['RefusalsRising', 'AuthorityRefusalsRising'],
  down: ['MetricsMissing', 'ProxyCallsFailing', 'EndpointHasProblem'],
  unmerged: ['AuthorityUnhealthy', 'AuthorityHasWarnings', 'OfflineListExpiresSoon', 'ActiveIssuerExpiresSoon'],
  ending: ['IssuerExpiresSoon', 'ActiveIssuerExpiresSoon', 'RevocationListExpiresSoon', 'OfflineListExpiresSoon'],
  unplugged: ['HardwareKeyNotSigning', 'EndpointNotReady', 'EndpointHasProblem', 'CredentialsFailing'],
  revoked: ['EndpointNotReady', 'EndpointHasProblem'],
}

describe.skipIf(!available('promtool'))('the alerts', { timeout: 180_000 }, () => {
  test('pass promtool with their configuration, and each is seen firing below', () => {
    const space = workspace()
    cpSync(join(EXAMPLES, 'prometheus'), space.dir, { recursive: true })
    for (const name of ['authority-token', 'gateway-token']) space.write(name, TOKEN)
    promtool('check', 'config', space.path('prometheus.yaml'))
    const names = [...readFileSync(RULES, 'utf8').matchAll(/- alert: (\w+)/g)].map(([, name]) => name)
    expect(new Set(names)).toEqual(new Set(Object.values(FIRING).flat()))
  })

  test('are silent for a healthy fleet, until a renewal is missed, refusals rise, or a server is revoked or ends', async () => {
    const space = await authorityWorkspace()
    await space.ok('issue api --ip 127.0.0.1 --valid-for 1h')
    await space.ok('issue alice')
    const authority = await target(space, 'xssl', 'serve')
    const server = await target(space, 'xttps', `serve --upstream ${space.url} --identity api.id.json`)
    const proxy = await target(space, 'xttps', `proxy ${server.url} --identity alice.id.json`)
    const fleet = [authority, server, proxy]
    await expectAlerts(fleet, () => hundredTimes(`${proxy.url}/health`), { '40m': [], '55m': FIRING.unrenewed })

    async function badMinute() {
      await hundredTimes(server.url)
      await hundredTimes(`${space.url}/renew`, { method: 'POST', body: '{}' })
    }
    await expectAlerts(fleet, badMinute, { '4m': [], '20m': FIRING.refusing })
    await space.ok('revoke api')
    await expect.poll(server.text, SOON).toContain('xttps_ready 0')
    await expectAlerts([server], async () => {}, { '20m': FIRING.revoked })
    await server.running.stop()
    await expectAlerts(fleet, () => hundredTimes(proxy.url), { '20m': FIRING.down })
  })

  test("tell of an intermediate and of an offline root's list that near their end", async () => {
    const space = await authorityWorkspace('--ca root-ca')
    await space.ok('issue Issuing --ca root-ca --usage issuer --dir xssl-ca --valid-for 30d')
    const authority = await target(space, 'xssl', 'serve')
    await expectAlerts([authority], async () => {}, { '20m': FIRING.unmerged })

    await space.ok('crl export --ca root-ca --full --valid-for 6h --out root.json')
    await space.ok('crl merge root.json')
    await space.ok('issue api --ip 127.0.0.1 --valid-for 7d')
    const server = await target(space, 'xttps', await gateway('--identity api.id.json'))
    await expect.poll(server.text, SOON).toContain('xttps_ready 1')
    await expectAlerts([authority, server], async () => {}, { '20m': FIRING.ending })
  })

  test('tell of a key that does not sign, and of a file that does not load', async () => {
    const space = await authorityWorkspace()
    const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
    space.write('device.pem', privateKey.export({ format: 'pem', type: 'pkcs8' }))
    space.write('key.der', publicKey.export({ format: 'der', type: 'spki' }))
    const command = ['openssl', 'dgst', '-sha256', '-sign', space.path('device.pem')]
    space.write('signer.json', JSON.stringify({ version: 1, public_key: 'key.der', command }))
    await space.ok('request api --ip 127.0.0.1 --signer signer.json')
    await space.ok('issue --request api.request.json --ip 127.0.0.1')
    await space.ok('issue alice')
    await space.serve()
    const server = await target(space, 'xttps', await gateway('--identity api.cert.json --signer signer.json'))
    await expectAlerts([server], async () => {}, { '20m': [] })

    async function breakBoth() {
      rmSync(space.path('device.pem'))
      await space.run('xttps', `fetch ${server.url} --identity alice.id.json --trust xssl-ca/root.cert.json`)
      space.write('api.cert.json', '{')
      await expect.poll(server.text, SOON).toMatch(/^xttps_credential_errors_total [1-9]/m)
    }
    await expectAlerts([server], breakBoth, { '20m': FIRING.unplugged })
  })
})
