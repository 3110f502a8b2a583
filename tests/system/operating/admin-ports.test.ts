// The flags that open a port for operators, and what `xssl serve` says of its own health.
import { afterAll, describe, expect, test } from 'vitest'
import { createAuthority } from 'xttps/authority'
import { BEARER, TOKEN } from '../../support/dashboard.ts'
import { DAY } from '../../support/pki.ts'
import { expectRefusal, SAVED_AS, workspace } from '../../support/workspaces.ts'
import { createWorld, eventsOf, rawRequest } from '../xttps-command/support.ts'

const world = await createWorld()
afterAll(() => world.close())
const { home, ca } = world
const statusOf = async (url: string, headers = {}) => (await fetch(url, { headers })).status

const COMMANDS = {
  xssl: `serve --ca ${ca.dir} --port 0 --json`,
  xttps: 'serve --upstream http://127.0.0.1:1 --identity api.id.json --trust root.json --port 0 --json',
}

describe.each(Object.entries(COMMANDS))('%s serve --admin-port', (program, command) => {
  async function start(flags: string) {
    const running = home.start(program, `${command} --admin-port 0 ${flags}`.trim())
    await running.waitFor(/"admin".*\n/)
    const [, token] = await running.waitFor(/(?:#token=|Bearer )([\w-]+)/)
    return { ...running, ...eventsOf(running)[0], token }
  }

  test('is on loopback, checks Host, and needs a token that stays out of the log', async () => {
    const { admin, url, token, stop } = await start('--host localhost')
    const headers = { authorization: `Bearer ${token}` }
    expect(admin).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/)
    expect(await (await fetch(`${admin}/metrics`, { headers })).text()).toContain(`# TYPE ${program}_`)
    expect([await statusOf(`${admin}/metrics`), await statusOf(`${admin}/health`)]).toEqual([401, 200])
    const foreign = ['GET /metrics HTTP/1.1', 'Host: other.test', `Authorization: Bearer ${token}`]
    expect(await rawRequest(admin, foreign)).toMatch(/^HTTP\/1.1 403/)
    expect([403, 404]).toContain(await statusOf(`${url}/metrics`, headers))
    const { code, stdout, stderr } = await stop()
    expect([code, stdout.includes(token), stderr.split(token).length - 1]).toEqual([0, false, 1])
  })

  test.each(Object.keys(SAVED_AS))('takes a token from a file in %s, and never shows it', async (form) => {
    home.write('token.txt', SAVED_AS[form](`${TOKEN}\n`))
    const { admin, stop } = await start('--admin-token-file token.txt')
    expect(await statusOf(`${admin}/metrics`, BEARER)).toBe(200)
    expect(JSON.stringify(await stop())).not.toContain(TOKEN)
  })

  test('names what is wrong with its flags, and ends', async () => {
    const run = (flags: string) => home.run(program, `${command} ${flags}`)
    home.write('short.txt', 'hunter2')
    expectRefusal(await run('--admin-token-file short.txt'), 'needs --admin-port', 2)
    expectRefusal(await run('--admin-port 0 --admin-token-file short.txt'), /The token must be (?!.*hunter2)/, 2)
    const misplaced = await run(`--admin-port 0 --admin-token-file ${TOKEN}`)
    expectRefusal(misplaced, 'must name a readable file')
    expect(misplaced.stderr).not.toContain(TOKEN)
    expectRefusal(await run(`--admin-port ${new URL(ca.url).port}`), 'choose another with --admin-port')
  })
})

test('--client-header gives each client behind a proxy an allowance of its own', async () => {
  const running = home.start('xssl', `${COMMANDS.xssl} --client-header X-Forwarded-For`)
  await running.waitFor(/"url".*\n/)
  const [{ url }] = eventsOf(running)
  async function renew(client: string) {
    const response = await fetch(`${url}/renew`, { method: 'POST', headers: { 'x-forwarded-for': client }, body: '' })
    await response.text()
    return response.status
  }
  const batch = (address: (index: number) => string) =>
    Promise.all(Array.from({ length: 50 }, (_, index) => renew(address(index))))
  let rounds = 0
  while (rounds++ < 40 && !(await batch((index) => `198.51.100.${index}, 192.0.2.1`)).includes(429));
  expect(rounds).toBeLessThan(40)
  expect(await batch(() => '192.0.2.2')).not.toContain(429)
  expect(await statusOf(`${url}/metrics`)).toBe(200)
  await running.stop()
  expectRefusal(await home.xssl(['serve', '--client-header', 'X-Real-IP: 1']), "Give a header's name", 2)
})

test('an authority whose root has expired is not healthy, and one without a URL says that it revokes nothing', async () => {
  const space = workspace()
  const past = { name: 'Acme', validFor: DAY, now: () => Date.now() - 2 * DAY }
  await (await createAuthority(space.path('xssl-ca'), past)).close()
  const service = await space.serve('--port 0')
  const [, url] = await service.waitFor(/on (http\S+)\n/)
  expect(await statusOf(`${url}/health`)).toBe(503)
  const { stderr } = await service.stop()
  expect(stderr).toMatch(/The root "Acme" expired at.*Every issuer has expired/s)
  expect(stderr.match(/revoking one stops no peer.*xssl configure --url/g)).toHaveLength(1)
})
