import { buffer } from 'node:stream/consumers'
import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { XttpsError } from 'xttps'
import { backend } from '#backend'
import { print } from '../../../xssl/terminal/output.ts'
import { createProgram } from '../../../xssl/terminal/run.ts'
import { registerTest } from '../../../xttps/tools/checkup/command.ts'
import { checkKnownAnswers } from '../../../xttps/tools/checkup/known-answers.ts'
import { registerFetch } from '../../../xttps/tools/fetch/command.ts'
import { parseField } from '../../../xttps/tools/fetch/form.ts'
import { progressLine } from '../../../xttps/tools/fetch/progress.ts'
import { parseHeader } from '../../../xttps/tools/fetch/request.ts'
import { harmless } from '../../../xttps/tools/fetch/sink.ts'
import { createLog, MAX_REFUSALS_A_SECOND } from '../../../xttps/tools/gateway/events.ts'
import { pathUnder, withLocations } from '../../../xttps/tools/gateway/paths.ts'
import { registerProxy } from '../../../xttps/tools/proxy/command.ts'
import { registerServe } from '../../../xttps/tools/serve/command.ts'

vi.mock('../../../xssl/terminal/output.ts', async (original) => ({ ...(await original()), print: vi.fn() }))
afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
  vi.mocked(print).mockClear()
})

const SEEDED = { seed: 8, numRuns: 500 }
const textOf = (...atoms: string[]) =>
  fc.array(fc.constantFrom(...atoms), { maxLength: 12 }).map((parts) => parts.join(''))
const printed = () => vi.mocked(print).mock.calls.map((parts) => parts.map((part) => part.text ?? part).join(''))

function orRefused<T>(work: () => T): T | undefined {
  try {
    return work()
  } catch (error) {
    expect(error).toBeInstanceOf(XttpsError)
    return undefined
  }
}

test.each([registerFetch, registerServe, registerProxy, registerTest])('%o gives help with an example', (register) => {
  let help = ''
  const program = createProgram('xttps', '')
  register(program)
  const [command] = program.commands
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp()
  expect(help).toMatch(new RegExp(`Examples?:\\n(.*\\n)*  xttps ${command.name()}`))
})

test('no header or field type that is accepted holds a line break', () => {
  const texts = textOf(
    'a',
    'é',
    ':',
    ';',
    '=',
    '@',
    '<',
    '"',
    '\\',
    ' ',
    '\r\n',
    '\0',
    ';type=',
    ';filename=',
    '\ud800',
  )
  fc.assert(
    fc.property(texts, (value) => {
      expect(String(orRefused(() => parseHeader(value)))).not.toMatch(/[\r\n\0]/)
      expect(String(orRefused(() => parseField({ option: 'form', value: `a=${value}` }))?.type)).not.toMatch(/[\r\n]/)
    }),
    SEEDED,
  )
})

test('a path stays under its prefix, even on a server that decodes before it resolves', () => {
  fc.assert(
    fc.property(textOf('/', '\\', '.', '..', '%2e', '%2F', '%5c', 'a', '@'), (rest) => {
      const path = orRefused(() => pathUnder('/api', `/${rest}`)) ?? '/api/'
      expect(new URL(`http://upstream${decodeURIComponent(path)}`).href).toMatch(/^http:\/\/upstream\/api\//)
    }),
    SEEDED,
  )
})

test('a target keeps its spelling, unless its path must be resolved to stay under a prefix', () => {
  for (const target of ['/a?', "/a?name=O'Neil", '/"a"/{b}//%7e?<c>\\/../`']) {
    for (const prefix of ['', '/api']) expect(pathUnder(prefix, target)).toBe(prefix + target)
  }
  expect(() => pathUnder('/api', '/%252e%252e/a')).toThrow(/could lead out/)
  expect(pathUnder('', '/a/../b\\c')).toBe('/a/../b\\c')
  expect(pathUnder('/api', "/a/../../b?'")).toBe("/api/b?'")
  expect(pathUnder('/api', '/\xc3\xa9#/../..')).toBe('/api/%C3%A9')
})

test.each([
  ['http://in/api/x?y', 'https://out/x?y'],
  ['/api/x', '/x'],
  ['/api', 'https://out'],
  ['/api//elsewhere', 'https://out//elsewhere'],
  ['/apiary', '/apiary'],
  ['//in/api/x', '//in/api/x'],
  ['http://in@elsewhere/api/', 'http://in@elsewhere/api/'],
])('the location %s becomes %s', (location, expected) => {
  const mapping = { origins: ['http://in'], prefix: '/api', outside: 'https://out' }
  expect(withLocations([['location', location]], mapping)).toEqual([['location', expected]])
})

test('a terminal gets no control character but lines and tabs, wherever the chunks are cut', async () => {
  const shown = async (...chunks: Uint8Array[]) => (await buffer(harmless(chunks as never))).toString()
  const bytes = fc.array(fc.constantFrom(0x1b, 0x0d, 0x0a, 0x09, 0xc2, 0x9b, 0xe2, 0x80, 0xae, 0x61)).map(Buffer.from)
  await fc.assert(
    fc.asyncProperty(bytes, bytes, async (first, second) => {
      const text = await shown(first, second)
      expect(text.replace(/[\n\t]/g, '')).not.toMatch(/[\p{Cc}\p{Cf}]/u)
      expect(text).toBe(await shown(Buffer.concat([first, second])))
    }),
    SEEDED,
  )
})

test('the progress bar fits any terminal', () => {
  for (const columns of [10, 40, 80, 200]) {
    for (const total of [Number.NaN, 0, 1, 2 ** 42]) {
      const line = progressLine('Receiving', 2 ** 31, total, 0, columns)
      expect([line.length < columns, /NaN|undefined/.test(line)]).toEqual([true, false])
    }
  }
})

test("the text log quotes a peer's words, so that they cannot pass for fields", () => {
  createLog({})('handshake', { subject: 'eve roles=admin', roles: [], carrier: 'tcp', address: undefined })
  expect(printed()).toEqual([expect.stringMatching(/^\S+Z handshake subject="eve roles=admin" carrier=tcp$/)])
})

test.each([0, 1, 9 * MAX_REFUSALS_A_SECOND])(
  '%i refusals past the limit are counted in place of being logged',
  (extra) => {
    vi.useFakeTimers()
    const log = createLog({})
    for (let count = 0; count < MAX_REFUSALS_A_SECOND + extra; count++) log('refusal')
    vi.runAllTimers()
    expect(printed().slice(MAX_REFUSALS_A_SECOND)).toEqual(
      extra ? [expect.stringMatching(`suppressed refusals=${extra}$`)] : [],
    )
  },
)

test('the known answers catch a broken primitive', async () => {
  vi.spyOn(backend, 'hmacSha256').mockReturnValue(new Uint8Array(32))
  const failed = []
  for await (const { check, status } of checkKnownAnswers()) if (status !== 'pass') failed.push(check)
  expect(failed).toEqual(['HKDF', 'ECIES and X25519'])
})
