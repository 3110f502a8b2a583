// Every kind of secret, given to every flag, argument and variable of every command.
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { openAuthority } from 'xttps/authority'
import { loadIdentity } from 'xttps/node'
import { leakFinder, makeSecrets } from '../../support/secrets.ts'
import { expectRefusal, workspace } from '../../support/workspaces.ts'

const DRIVER = join(import.meta.dirname, 'driver.mjs')
/** Those that the code reads for itself, with a command that does. */
const OTHER_VARIABLES = { enroll: ['XSSL_TOKEN'], issue: ['XSSL_PASSWORD'], fetch: ['HTTP_PROXY', 'XSSL_PASSWORD'] }
/** These go to every place of every command. The rarer forms go to each place once, in the first command that has it. */
const USUAL_FORMS = [
  'identity',
  'identity in base64',
  'PEM key',
  'enrolment token',
  'OpenID Connect token',
  'database URL',
]

interface Definition {
  words: string[]
  options: { flag: string; variable?: string; mandatory: boolean }[]
  positional: string[]
}

async function stage() {
  const space = workspace()
  const server = createServer((_, response) => response.writeHead(404, { connection: 'close' }).end())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`
  await space.ok(`init --name Acme --url http://${host}`)
  await space.ok('issue api --ip 127.0.0.1')
  return { space, host, secrets: await makeSecrets(await loadIdentity(space.path('api.id.json')), host) }
}

/** Each way to give a command a text, with everything else in order so that the command gets as far as it can. */
function placesIn({ words, options, positional }: Definition, host: string) {
  const usual = (name: string) =>
    /url|upstream|issuer/.test(name) ? `http://${host}` : /trust/.test(name) ? 'xssl-ca/root.cert.json' : 'api.id.json'
  const needed = options.flatMap(({ flag, mandatory }) =>
    flag === '--port' ? [flag, '0'] : mandatory ? [flag, usual(flag)] : [],
  )
  const start = [...words, ...(words[0] === 'init' ? ['--name', 'Other', '--ca', 'other-ca'] : []), ...needed]
  const line = [...start, ...positional.map(usual)]
  const places: Record<string, (text: string) => { args: string[]; env?: object }> = {
    'one argument too many': (text) => ({ args: [...line, text] }),
    'an unknown flag': (text) => ({ args: [...line, `--nonsense=${text}`] }),
  }
  for (const [at, name] of positional.entries()) {
    places[name] = (text) => ({ args: [...start, '--', ...positional.map(usual).with(at, text)] })
  }
  for (const { flag } of options) {
    places[flag] = (text) => ({ args: [...line, flag, text] })
    if (words[0] !== 'fetch') continue
    for (const mark of ['@', 'name=@', 'name@']) {
      places[`${flag} ${mark}`] = (text) => ({ args: [...line, '-o', 'saved', '--force', `${flag}=${mark}${text}`] })
    }
  }
  const variables = [...options.flatMap(({ variable }) => variable ?? []), ...(OTHER_VARIABLES[words.join()] ?? [])]
  for (const variable of variables) {
    const args = { XSSL_TOKEN: start, XSSL_PASSWORD: words[0] === 'issue' ? [...line, '--force'] : line }[variable]
    places[variable] = (text) => ({ args: args ?? line, env: { [variable]: text } })
  }
  return Object.entries(places).map(([place, run]) => ({ command: words.join(' '), place, run }))
}

test.for([
  ['xssl', 400],
  ['xttps', 150],
] as const)('%s shows no secret, wherever it is given', { timeout: 600_000 }, async ([name, fewestPlaces]) => {
  const { space, host, secrets } = await stage()
  space.write('saved', '')
  const definitions: Definition[] = JSON.parse((await space.spawn(process.execPath, [DRIVER, name]).done).stdout)
  const all = definitions.flatMap((definition) => placesIn(definition, host))
  const distinct = [...new Map(all.toReversed().map((each) => [each.place, each])).values()]
  expect(all.length).toBeGreaterThan(fewestPlaces)
  const env = {
    XSSL_DEBUG: '1',
    XTTPS_TRUST: 'xssl-ca/root.cert.json',
    XTTPS_IDENTITY: 'api.id.json',
    NO_PROXY: '',
    no_proxy: '',
  }

  const leaks: string[] = []
  for (const secret of secrets) {
    const places = USUAL_FORMS.includes(secret.name) ? all : distinct
    space.write('runs.json', JSON.stringify(places.map(({ run }) => run(secret.text))))
    const driver = space.spawn(process.execPath, [DRIVER, name, 'runs.json'], { env, input: '' })
    const { stdout, stderr, code } = await driver.done
    const outputs = stderr.split('\0')
    expect([code, outputs.length - 1], outputs.at(-1)).toEqual([0, places.length])
    const names = readdirSync(space.dir, { recursive: true }).join()
    const leakIn = leakFinder(secret)
    expect(leakIn(secret.text)).toBeDefined()
    for (const [at, output] of [...outputs, stdout, names].entries()) {
      const { command = 'standard output', place = 'or a file name' } = places[at] ?? {}
      if (leakIn(output)) leaks.push(`${secret.name}: ${command} ${place}`)
    }
  }
  expect(leaks).toEqual([])
})

test('the refusal names the place, the kind of secret and the remedy', async () => {
  const { space } = await stage()
  const token = (await space.ok('token web')).stdout.trim()
  expectRefusal(await space.xssl(['enroll', '--token-file', token]), /--token-file holds an enrolment.*XSSL_TOKEN/, 2)
  const fetch = await space.run('xttps', ['fetch', '127.0.0.1', '--identity', space.read('api.id.json')])
  expectRefusal(fetch, /--identity holds a private key.*XTTPS_IDENTITY/, 2)
  expectRefusal(await space.xssl(['list', '--limit', token]), '--limit holds an enrolment token', 2)
  const key = JSON.parse(space.read('api.id.json')).private_key
  const bare = await space.run('xttps', 'fetch 127.0.0.1', { env: { XTTPS_IDENTITY: key } })
  expectRefusal(bare, /XTTPS_IDENTITY holds a private key.*no whole identity/, 2)
})

test('the value of an unknown flag is not shown', async () => {
  const { stderr, code } = await workspace().xssl(['issue', 'bob', "--password=hunter'2\nmore"])
  expect([code, stderr.split('\n')[0]]).toEqual([2, "error: unknown option '--password'"])
  expect(stderr).not.toMatch(/hunter|more/)
})

test('a query may hold a password, however the host is spelled', async () => {
  const { space, host } = await stage()
  for (const name of ['localhost', 'LocalHost']) {
    const url = `${host.replace('127.0.0.1', name)}/login?password=x`
    expectRefusal(await space.run('xttps', ['fetch', url, '--trust', 'xssl-ca/root.cert.json']), 'NOT_XTTPS')
  }
})

test('a subject that looks like a secret can be revoked', async () => {
  const { space } = await stage()
  const subject = 'sip://alice:5060@pbx'
  const authority = await openAuthority(space.path('xssl-ca'))
  onTestFinished(() => authority.close())
  for (const target of [[subject], ['--subject', subject]]) {
    const { certificate } = await authority.issue({ subject })
    expect((await space.ok(['revoke', ...target])).stdout).toContain(`Revoked ${subject} (serial ${certificate.serial}`)
  }
})

test.for([
  ['xssl', 'issue bob --password-file'],
  ['xssl', 'issue bob --key-password-file'],
  ['xssl', 'password --new-password-file'],
  ['xssl', 'enroll --token-file'],
  ['xssl', 'provider test --oidc-token-file'],
  ['xttps', 'vault encrypt api.id.json --password-file'],
  ['xttps', 'inspect --hex api.id.json --hmac-key-file'],
] as const)('%s %s does not show a secret of no known form', async ([name, line]) => {
  const { space } = await stage()
  const result = await space.run(name, `${line} hunter2`, { env: { XSSL_DEBUG: '1' } })
  expect(result.stderr).toMatch(/there is no such file. Give the path of a file, and not the .* itself/)
  expect(result.stderr).not.toContain('hunter2')
})
