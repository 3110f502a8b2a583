import fc from 'fast-check'
import { expect, test } from 'vitest'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { formatToken, MAX_TOKEN_LENGTH, parseToken, type Token } from '../../../xssl/enrolment/token.ts'

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex')
const bytes = fc.uint8Array({ minLength: 32, maxLength: 32 })
const URLS = ['http://127.0.0.1:8700', 'https://ca.example.test', 'https://ca.test/pki', 'http://[::1]:81/a/0123abcd']
const tokens = fc.record(
  { url: fc.constantFrom(...URLS), roots: fc.array(bytes.map(hex), { minLength: 1, maxLength: 2 }), secret: bytes },
  { noNullPrototype: true },
) as fc.Arbitrary<Token>

/** The format without a checksum, which authorities of the first release write. */
function unchecked({ url, roots, secret }: Token) {
  const parts = [Buffer.from(secret), Buffer.from(roots.join(''), 'hex'), Buffer.from(url)]
  return ['xssl1', ...parts.map((part) => part.toString('base64url'))].join('.')
}

const GAPS = ['', '\n', '\r\n', '\n> ', '\n> > ', ' \\\n  ', '\u200b', '\u00ad', '\u2060\n', '\u00a0', ' │\n│ ']
const FRAMES = [
  '%',
  '`%`',
  '```text\n%\n```',
  '“%”',
  '‘%’',
  '«%»',
  '<%>',
  '(%).',
  '**%**',
  "export XSSL_TOKEN='%'",
  '\ufeff%\r\n',
  'Your token: %',
]
const WORDS_AFTER = [
  '%\nGive it to `xssl enroll` on the machine.',
  '_%_',
  '{"token": "%", "expires": "soon"}',
  '% thanks',
]
const decorations = (frames: string[]) =>
  fc.tuple(fc.constantFrom(...frames), fc.constantFrom(...GAPS), fc.integer({ min: 3, max: 80 })).map(
    ([frame, gap, width]) =>
      (text: string) =>
        frame.replace('%', text.replace(RegExp(`.{${width}}`, 'g'), `$&${gap}`)),
  )

test.for([
  ['with a checksum', formatToken, [...FRAMES, ...WORDS_AFTER]],
  ['without one', unchecked, FRAMES],
] as const)('a token %s is read through whatever it was pasted in', ([, format, frames]) => {
  const property = fc.property(tokens, decorations([...frames]), fc.boolean(), (token, decorate, isFile) => {
    const text = decorate(format(token))
    expect(parseToken(isFile ? Buffer.from(`\ufeff${text}`, 'utf16le') : text)).toEqual(token)
  })
  fc.assert(property, { seed: 20, numRuns: 400 })
})

test('a token that is cut anywhere is called incomplete, and sent nowhere', async () => {
  const dialled: unknown[] = []
  const fetch = async (url: unknown) => Response.json(dialled.push(url))
  for (const [token, decorate] of fc.sample(fc.tuple(tokens, decorations(FRAMES)), { seed: 20, numRuns: 12 })) {
    const text = formatToken(token)
    for (let length = 0; length < text.length; length++) {
      const error = await enroll({ token: decorate(text.slice(0, length)), fetch }).catch((thrown) => thrown)
      expect(error.message).toMatch(/incomplete|empty/)
    }
  }
  expect(dialled).toEqual([])
})

test('a token that lost or gained characters is refused, or is still the same token', () => {
  const property = fc.property(
    tokens,
    fc.nat(),
    fc.nat(80),
    fc.string({ maxLength: 4 }),
    (token, place, lost, gained) => {
      const text = formatToken(token)
      const at = place % text.length
      let read = token
      try {
        read = parseToken(text.slice(0, at) + gained + text.slice(at + lost))
      } catch (error) {
        expect(error.code).toBe('TOKEN_INVALID')
      }
      expect(read).toEqual(token)
    },
  )
  fc.assert(property, { seed: 20, numRuns: 2000 })
})

test('without a checksum, a cut is noticed where it shows', () => {
  const [token] = fc.sample(tokens, { seed: 20, numRuns: 1 })
  const text = unchecked({ ...token, url: 'http://127.0.0.1:8700' })
  for (const cut of [text.slice(0, -8), `${text.slice(0, -4)}…`, `${text.slice(0, -4)}–${text.slice(-3)}`]) {
    expect(() => parseToken(cut)).toThrow('incomplete')
  }
})

test('what is too long or no text is no token', () => {
  const text = formatToken(fc.sample(tokens, { seed: 20, numRuns: 1 })[0])
  for (const input of [text.padEnd(2 * MAX_TOKEN_LENGTH + 1), undefined, 7]) {
    expect(() => parseToken(input as string)).toThrow('not a whole enrolment token')
  }
})

test('two tokens, and a token of another kind, are named', () => {
  const [one, other] = fc.sample(tokens, { seed: 20, numRuns: 2 }).map(formatToken)
  expect(() => parseToken(`${one}\n${other}`)).toThrow('several')
  expect(() => parseToken('eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJhIn0.c2ln')).toThrow('--oidc-token-file')
})
