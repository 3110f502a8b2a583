// Policies as people write them, and files as they arrive in variables.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { afterAll, expect, test, vi } from 'vitest'
import { formatChain, parseChain } from '../../../xssl/certificate/chain.ts'
import { detectKind } from '../../../xssl/certificate/file-kind.ts'
import { encodeIdentity, parseIdentity } from '../../../xssl/certificate/identity.ts'
import { createRequest, parseRequest } from '../../../xssl/certificate/request.ts'
import { loadTrust } from '../../../xssl/files/load.ts'
import { watchTrust } from '../../../xssl/files/watch.ts'
import { isFileContent } from '../../../xssl/json/pasted.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { createRoot } from '../../support/pki.ts'
import { scratchDirectory } from '../../support/process.ts'
import { SAVED_AS } from '../../support/workspaces.ts'

const [first, second] = [await createRoot({ url: 'http://ca.test//a' }), await createRoot({ subject: 'B /* ,]' })]
const alice = await first.issue({ subject: 'alice' })
const [root, identity] = [formatChain(first), await encodeIdentity(alice)]
const scratch = scratchDirectory('written')
afterAll(scratch.remove)
mkdirSync(join(scratch.dir, 'ca'))

function save(name: string, content: string | Uint8Array) {
  writeFileSync(join(scratch.dir, name), content)
  return join(scratch.dir, name)
}

const PIECES = ['//', '/*', '*/', '"', '\\', ',', ']', '}', '{', ' ', '*', '"threshold": 1,', 'é😀']
const tricky = fc.array(fc.constantFrom(...PIECES), { maxLength: 6 }).map((pieces) => pieces.join(''))
const gaps = fc.oneof(
  fc.constantFrom('', ' ', '\r\n\t'),
  fc.tuple(tricky, fc.constantFrom('\n', '\r\n', '\r')).map(([text, end]) => `//${text}${end}`),
  tricky.map((text) => `/*\n${text.replaceAll('*/', '* /')} */`),
)

/** JSON with a gap between all tokens, and some trailing commas. */
function write(value: unknown, gap: () => string): string {
  if (typeof value !== 'object' || value === null) return gap() + JSON.stringify(value) + gap()
  const isList = Array.isArray(value)
  const members = Object.entries(value).map(([name, each]) => (isList ? '' : `${write(name, gap)}:`) + write(each, gap))
  const inside = members.join(',') + (members.length > 0 && gap().length % 2 ? ',' : '') + gap()
  return gap() + (isList ? `[${inside}]` : `{${inside}}`) + gap()
}

test('comments and trailing commas change no policy', () => {
  const rules = { any: () => true }
  const property = fc.property(fc.array(tricky), fc.array(gaps, { minLength: 7 }), (options, between) => {
    const policy = { version: 1, roots: [first.root, second.root], threshold: 2, custom: { name: 'any', options } }
    let count = 0
    const text = write(policy, () => between[count++ % between.length])
    expect(parseTrust(text, { rules }).digest).toBe(parseTrust(policy, { rules }).digest)
    expect(detectKind(text)).toBe('policy')
  })
  fc.assert(property, { seed: 20, numRuns: 60 })
})

const policyWith = (rest: string) => `{"version":1,"roots":[${root}]${rest}}`
const request = JSON.stringify(await createRequest({ subject: 'bob' }, alice.signer))

test.for<[string, () => unknown]>([
  ['comment that never ends', () => parseTrust(policyWith('/* , "threshold": 1'))],
  ['invisible character', () => parseTrust(policyWith('// off\u2028, "threshold": 1\n'))],
  ['Markdown fence', () => parseTrust(`\`\`\`json\n${root}\`\`\``)],
  ['# comment', () => parseTrust(`# ours\n${policyWith('')}`)],
  ['lacks a comma at line 3, column 4', () => parseTrust('{ // one\n"version": 1 /* two\n*/ "roots": []}')],
  ['syntax error', () => parseTrust(policyWith(',"pins":{"deny":[,]}'))],
  ['repeats the member "version"', () => parseTrust(policyWith('/**/,"version":1'))],
  ['Only trust policies may', () => parseTrust(`// ours\n${root}`)],
  ['Only trust policies may', () => parseChain(`// ours\n${root}`)],
  ['comma too many', () => parseTrust(root.replace(/\]\n$/, ',]'))],
  ['Files cannot be joined', () => parseTrust(root + root)],
  ['Files cannot be joined', () => parseIdentity(`${identity}\ufeff${identity}`)],
  ['in base64', () => parseChain(btoa(root))],
  ['bare private key', () => parseIdentity(btoa(JSON.parse(identity).private_key))],
  ['has an escape', () => parseIdentity(identity.replaceAll('\n', '\\n'))],
  ['has an escape', () => parseIdentity(JSON.stringify(identity))],
  ['escapes became line breaks', () => parseIdentity(identity.replaceAll('\\n', '\n'))],
  ['"Request", must be "request"', () => parseRequest(request.replace('"request"', '"Request"'))],
  ['"type", which is "roots", has no place', () => parseTrust(policyWith(',"type":"roots"'))],
  ['loadTrust', () => parseTrust({ version: 1, roots: ['root.cert.json'] })],
])('a near miss names its cause: %s', async ([cause, read]) => {
  await expect((async () => read())()).rejects.toThrow(cause)
})

test.for(
  Object.entries({
    'as it is': (text) => text,
    'in quotes': (text) => `'${text}'`,
    'in base64': (text) => btoa(text),
    'in base64url, in quotes': (text) => `"${Buffer.from(text).toString('base64url')}"`,
    'in wrapped base64': (text) => `${btoa(text).replace(/.{76}/g, '$&\r\n')}\n`,
    'in base64 of UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').toString('base64'),
  }),
)('a variable holds a file %s', async ([, wrap]) => {
  expect((await parseIdentity(wrap(identity))).chain).toEqual(alice.chain)
  for (const text of [root, `// ours\n${policyWith(',')}`]) {
    expect(parseTrust(wrap(text)).roots).toEqual([first.root])
    expect(isFileContent(wrap(text))).toBe(true)
  }
})

test('a path is not taken for content', () => {
  for (const path of [
    'api.id.json',
    '//host/share/id',
    '/run/secrets/identity',
    '[old]/a.json',
    '{a}/b',
    'ey',
    'Lyon/production/roots',
  ]) {
    expect(isFileContent(path), path).toBe(false)
  }
})

test('a root named by its path is as if pasted, wherever roots may stand', async () => {
  const policy = (one, other) => ({
    version: 1,
    any_of: [{ roots: [one, second.root] }, { all_of: [{ web: { introducers: [other], roots: [one] } }] }],
  })
  const pasted = parseTrust(policy([first.root], [alice.certificate]))
  save('alice.cert.json', formatChain(alice))
  for (const saved of Object.values(SAVED_AS)) {
    save('ca/root.cert.json', saved(root))
    const file = save(
      'ca/policy.json',
      saved(`// ours\n${JSON.stringify(policy('root.cert.json', '../alice.cert.json'))}`),
    )
    expect((await loadTrust(file)).digest).toBe(pasted.digest)
  }
})

test.for([
  ['missing.json', /\/roots\/0: Cannot read .*missing.json/],
  ['named.json', /This is a trust policy/],
  ['alice.id.json', /This is an identity file/],
  ['commented.json', /has a comment/],
  ['leaf.json', /not an authority's certificate/],
  ['padded.json', /pass 4194304 bytes together/],
] as const)('a policy that names %s is refused', async ([name, cause]) => {
  save('alice.id.json', identity)
  save('commented.json', `// ours\n${root}`)
  save('leaf.json', formatChain(alice))
  save('padded.json', root.padEnd(1_000_000))
  await expect(
    loadTrust(save('named.json', JSON.stringify({ version: 1, roots: Array(5).fill(name) }))),
  ).rejects.toThrow(cause)
})

test('a watched policy follows the roots that it names', async () => {
  save('followed.json', root)
  const onError = vi.fn()
  const trust = await watchTrust(save('watched.json', '{"version":1,"roots":["followed.json"]}'), { onError })
  save('followed.json', '[')
  await vi.waitFor(async () => expect([(await trust()).roots, onError.mock.calls.length]).toEqual([[first.root], 1]))
  save('followed.json', formatChain(second))
  await vi.waitFor(async () => expect((await trust()).roots).toEqual([second.root]))
})
