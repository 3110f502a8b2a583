import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { afterAll, expect, test } from 'vitest'
import * as library from '../../../xssl/authority/index.ts'
import { formatChain } from '../../../xssl/certificate/chain.ts'
import * as xssl from '../../../xssl/index.ts'
import { secretIn } from '../../../xssl/json/secrets.ts'
import { createClient } from '../../../xttps/index.ts'
import * as node from '../../../xttps/node/index.ts'
import { startAuthority } from '../../support/authority.ts'
import { leakFinder, makeSecrets } from '../../support/secrets.ts'

const ca = await startAuthority()
afterAll(() => ca.close())
const { authority, scratch, trust } = ca
const identity = await ca.issue('api')
const secrets = await makeSecrets(identity, new URL(ca.url).host)
const at = (name: string) => join(scratch, name)
const offline = () => Promise.reject(new Error('offline'))

function loadPolicy(policy: object) {
  writeFileSync(at('policy.json'), JSON.stringify({ version: 1, ...policy }))
  return node.loadTrust(at('policy.json'))
}

// What `xttps/node` exports either takes a path first or refuses a string, so a new export is covered unasked.
const PATHS = {
  ...Object.fromEntries(Object.entries(node).filter(([name]) => !['createCookieJar', 'peerOf'].includes(name))),
  createAuthority: (text) => library.createAuthority(text, { name: 'Other' }),
  openAuthority: library.openAuthority,
  'restoreAuthority, from': (text) => library.restoreAuthority(text, at('restored')),
  'restoreAuthority, to': (text) => library.restoreAuthority(at('backup'), text),
  backup: authority.backup,
  adoptIssuer: authority.adoptIssuer,
  createIntermediate: (dir) => authority.createIntermediate({ name: 'Sub', dir }),
  'a root in a policy': (text) => loadPolicy({ roots: [text] }),
  'the known peers of a policy': (text) => loadPolicy({ pins: { first_use: text } }),
}

const OTHERS = {
  'a file: URL': (text) => (text.includes('://') ? offline() : node.loadIdentity(pathToFileURL(text))),
  'a member of a policy': (text) => loadPolicy({ [text]: 1 }),
  'a key of a policy': (text) => loadPolicy({ roots: [ca.root], constraints: { [text]: {} } }),
  database: (database) => library.openAuthority(ca.dir, { database }),
  'a service URL': (url) => authority.createToken({ subject: 'x', url, dns: ['not a name'] }),
  revoke: authority.revoke,
  mergeList: authority.mergeList,
  'an issuer': (issuer) => authority.issue({ subject: 'x', issuer }),
  'a host name': (name) => authority.issue({ subject: 'x', dns: [name], ip: [name] }),
  parseChain: xssl.parseChain,
  parseTrust: xssl.parseTrust,
  parseRequest: xssl.parseRequest,
  enroll: (token) => xssl.enroll({ token, fetch: async () => Response.json({}) }),
  "a client's identity": (text) => createClient({ identity: text, trust }),
  "a client's path": (path) => createClient({ identity, trust, path }),
  "a client's URL": (url) => createClient({ identity, trust, fetch: offline }).connect(url),
}

test.for(Object.entries({ ...PATHS, ...OTHERS }))('no secret is in the error of %s', async ([name, call]) => {
  const before = readdirSync('.')
  for (const secret of secrets) {
    const error = await (async () => call(secret.text))().then(
      () => undefined,
      (thrown) => thrown,
    )
    expect(error, secret.name).toBeInstanceOf(Error)
    if (name in PATHS) expect(error.name, secret.name).toBe('XttpsError')
    const shown = inspect(error, { depth: null, showHidden: true, maxStringLength: null })
    expect(leakFinder(secret)(shown), `${secret.name}: ${error.message}`).toBeUndefined()
  }
  expect(readdirSync('.')).toEqual(before)
})

test('a path that is base64 of something unknown is not shown, and a long one of words is', async () => {
  const text = gzipSync(secrets[0].text).toString('base64')
  for (const load of [node.loadIdentity, node.watchIdentity, node.loadTrust]) {
    const error = await load(text).catch((thrown) => thrown)
    expect(error.message).toContain('looks like base64')
    expect(leakFinder({ name: '', text, core: text })(inspect(error, { depth: null }))).toBeUndefined()
  }
  await expect(node.loadIdentity(`${'/folder'.repeat(100)}/api.id.json`)).rejects.toThrow('/folder/api.id.json')
})

test('a secret is known whatever stands before it', () => {
  for (const { name, text } of secrets) {
    for (const before of ['', '@', 'a=@', '/x/', '/tmp/ab/', "'", '/a'.repeat(20_000).concat('/')])
      expect(secretIn(before + text), name).toBeDefined()
  }
})

test("a URL's password is known whatever it holds, and so is a PIN", () => {
  const piece = fc.constantFrom(...' /?#@:%"\\[ö1a', '://')
  const password = fc.array(piece, { minLength: 1, maxLength: 6 }).map((pieces) => pieces.join(''))
  const user = fc.constantFrom('', 'ca', 'jörg', 'ca@server', 'a!b$')
  const isKnown = (url: string) => [url, encodeURIComponent(url)].every((form) => secretIn(form) !== undefined)
  const property = fc.property(user, password, (name, word) => {
    for (const start of ['postgres://', 'POSTGRESQL://', 'rediss://', '/srv/postgres:/'])
      expect(isKnown(`${start}${name}:${word}@db/ca`)).toBe(true)
    // A web URL with a number there is a URL without a password, and one with :// is two.
    if (!/^\d|:?\/\//.test(word)) expect(isKnown(`https://${name}:${word}@host/`)).toBe(true)
  })
  fc.assert(property, { seed: 21, numRuns: 500 })
  expect(secretIn('postgres://db/ca?sslpassword=x')).toBe('a URL with a password')
  for (const text of ['pkcs11:id=%01?pin-value=1234', 'tool --pin 1234', '["tool", "--pin", "1234"]'])
    expect(secretIn(text)).toBe('a PIN')
})

test('what is public is not taken for a secret', () => {
  const chain = formatChain(identity)
  const urls = ['http://host:8080/users/@me', 'http://[::1]:80/@x', 'postgres://ca@db/ca', 'file:///C:/a@b/key.pem']
  const names = [
    `{"d":"${'0a'.repeat(16)}"}`,
    'private_key.json',
    '{"url": "http://ca:8700", "db": "postgres://db:5432/ca", "owner": "a@b"}',
    'spiffe://acme/ns:a@b',
    'see http://ca:8700 or write to a@b',
    'xssl1.id.json',
    'PRIVATE KEYS/api.id.json',
    'repo:a/b:ref:x@y',
  ]
  for (const text of [chain, btoa(chain), readFileSync(join(ca.dir, 'root.cert.json'), 'utf8'), ...urls, ...names]) {
    expect(secretIn(text), text).toBeUndefined()
  }
  const folder = fc.uint8Array({ minLength: 4, maxLength: 32 }).map((bytes) => Buffer.from(bytes).toString('base64url'))
  const property = fc.property(fc.array(folder), (folders) => secretIn(`/${folders.join('/')}.id.json`) === undefined)
  fc.assert(property, { seed: 20, numRuns: 500 })
})
