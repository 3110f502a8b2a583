import fc from 'fast-check'
import { beforeAll, describe, expect, test, vi } from 'vitest'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { FrameType } from '../../../../xttps/protocol/wire/frames.ts'
import { problem } from '../../../../xttps/server/problem.ts'
import { dissectFrames } from '../../../../xttps/tools/inspect/dissect/frames.ts'
import { KeyLogFile } from '../../../../xttps/tools/inspect/dissect/key-log.ts'
import { Knowledge } from '../../../../xttps/tools/inspect/dissect/state.ts'
import { htmlView } from '../../../../xttps/tools/inspect/views/html.ts'
import { jsonView } from '../../../../xttps/tools/inspect/views/json.ts'
import { tableView, timelineView } from '../../../../xttps/tools/inspect/views/text.ts'
import { encodeXttpFrame, encodeXttpMessage } from '../../../../xttps/tools/inspect/xttp/index.ts'
import { CARRIERS, type Scheme } from '../../../support/serve.ts'
import { captureOf, connection, hexOf, inspect, integers, ipPacket, pcapng } from './synthetic.ts'
import { HANDSHAKE, HEADS, headsOf, LARGE, type Recording, record, wiresOf } from './traffic.ts'

const recordings = new Map<Scheme, Recording>()

async function recorded(scheme: Scheme) {
  if (!recordings.has(scheme)) recordings.set(scheme, await record(scheme))
  const recording = recordings.get(scheme)
  return { recording, wires: wiresOf(recording), keyLog: new KeyLogFile(recording.keyLog) }
}
const echoed = (rows, from) =>
  Buffer.concat(
    rows.filter((row) => row.type === 'body' && row.path === '/echo' && row.from === from).map(({ body }) => body),
  ).toString()
const messagesOf = (wires) => inspect(captureOf(wires)).rows.map(({ sections }) => sections[0].bytes)

beforeAll(() => {
  const warning = vi.spyOn(console, 'warn').mockImplementation(() => {})
  return () => warning.mockRestore()
})

describe.each(CARRIERS)('a real session over %s', (scheme) => {
  const carrier = { http: 'http', ws: 'websocket', xttps: 'tcp' }[scheme]

  test('shows its messages, and nothing of their content, without a key log', async () => {
    const { rows, types, warnings, summary } = inspect(captureOf((await recorded(scheme)).wires))
    expect([types.slice(0, 6), warnings]).toEqual([HANDSHAKE, []])
    expect(new Set(rows.map((row) => row.carrier))).toEqual(new Set([carrier]))
    expect(new Set(rows.slice(4).map(({ session }) => session)).size).toBe(1)
    expect(rows.map(({ info }) => info).join()).not.toMatch(/alice|hello/)
    expect(summary.notes).toEqual([expect.stringMatching(/stay encrypted.*--keylog/)])
  })

  test('is decrypted with the key log, and every byte has a name', async () => {
    const { wires, keyLog } = await recorded(scheme)
    const { rows, warnings, summary } = inspect(captureOf(wires), { keyLog })
    expect([headsOf(rows), warnings, summary.sealed]).toEqual([HEADS, [], 0])
    expect(rows.slice(3, 6).map(({ info }) => info)).toEqual([
      expect.stringContaining('presents "api"'),
      expect.stringMatching(/^dialled 127\.0\.0\.1:\d+.*presents "alice"/),
      'accepted',
    ])
    expect(rows.find(({ type }) => type === 'request').headers).toContainEqual(['x-note', 'private'])
    expect([echoed(rows, 'client'), echoed(rows, 'server')]).toEqual([LARGE, LARGE])
    expect([summary.methods.toJSON(), summary.statuses.toJSON()]).toEqual([
      { GET: 2, POST: 1 },
      { 200: 1, 201: 1, 404: 1 },
    ])
    for (const section of rows.flatMap(({ sections }) => sections)) {
      const named = section.fields().filter(({ name }) => name !== 'unparsed')
      expect(named.reduce((total, { length }) => total + length, 0)).toBe(section.bytes.length)
    }
  })

  test('is decrypted on the short path, with the request that follows HSF', async () => {
    const recording = await record(scheme, {}, 'client', true)
    const keyLog = new KeyLogFile(recording.keyLog)
    const { rows, types, warnings, summary } = inspect(captureOf(wiresOf(recording)), { keyLog })
    expect([types.slice(0, 3), headsOf(rows), warnings, summary.sealed]).toEqual([['HPW', 'HSR', 'HSF'], HEADS, [], 0])
    expect(types.indexOf('request')).toBeLessThan(types.indexOf('VERDICT'))
    expect([rows[0].info, rows[1].info]).toEqual([
      expect.stringContaining('early share with 8 bits of hashcash'),
      expect.stringContaining('takes early requests'),
    ])
    expect(rows[0].sections[1].fields().map(({ name }) => name)).not.toContain('unparsed')
  })

  test('reads the same from small, swapped and repeated segments', async () => {
    const { recording, keyLog } = await recorded(scheme)
    const wires = wiresOf(recording, 97)
    for (let at = 0; at + 1 < wires.length; at += 3) {
      const [one, other] = [wires[at], wires[at + 1]]
      if (one.payload && other.payload && one.from === other.from) wires.splice(at, 2, other, one, other)
    }
    const { rows, warnings } = inspect(captureOf(wires), { keyLog })
    expect([headsOf(rows), echoed(rows, 'server'), warnings]).toEqual([HEADS, LARGE, []])
  })

  test('is picked up again after a hole in the capture', async () => {
    const { wires, keyLog } = await recorded(scheme)
    const lost = wires.filter(({ from, payload }) => from === 'client' && payload?.length === 1400)[20]
    const { rows, warnings } = inspect(captureOf(wires.filter((wire) => wire !== lost)), { keyLog })
    expect(warnings).toContainEqual(expect.stringMatching(/lacks 1400 bytes/))
    expect(headsOf(rows).slice(-2)).toEqual(HEADS.slice(-2))
  })

  test('is decrypted where the capture starts after the handshake', async () => {
    const { wires, keyLog } = await recorded(scheme)
    const { source } = inspect(captureOf(wires)).rows[5]
    expect(headsOf(inspect(captureOf(wires.slice(source)), { keyLog }).rows)).toEqual(HEADS)
  })

  test('is decrypted from a hex file, which does not say who sent what', async () => {
    const { wires, keyLog } = await recorded(scheme)
    const { rows, warnings } = inspect(hexOf(...messagesOf(wires)), { input: 'hex', keyLog })
    expect([headsOf(rows), echoed(rows, 'server'), warnings]).toEqual([HEADS, LARGE, []])
  })

  test("is decrypted across key updates, with padding, the other cipher and the server's key log", async () => {
    const options = { ciphers: ['chacha20-poly1305'], padding: 256, limits: { keyRecords: 2 } } as const
    const recording = await record(scheme, options, 'server')
    const { rows, types, warnings } = inspect(captureOf(wiresOf(recording)), {
      keyLog: new KeyLogFile(recording.keyLog),
    })
    expect([headsOf(rows), echoed(rows, 'client'), warnings]).toEqual([HEADS, LARGE, []])
    expect(types).toEqual(expect.arrayContaining(['keyUpdate', 'padding']))
  })
})

test('over one HTTP connection, later exchanges decrypt whichever segment of an earlier one is lost', async () => {
  const { recording, keyLog } = await recorded('http')
  const wires = connection(
    recording.writes.map(({ turn }) => turn),
    { size: 30_000 },
  )
  const { source } = inspect(captureOf(wires), { keyLog }).rows.find(({ path }) => path === '/echo')
  const { source: first } = inspect(captureOf(wires)).rows.find(({ type }) => type === 'EXCHANGE')
  for (let lost = first - 1; lost < source; lost++) {
    const { rows } = inspect(captureOf(wires.toSpliced(lost, 1)), { keyLog })
    expect(headsOf(rows).slice(-2), `segment ${lost}`).toEqual(HEADS.slice(-2))
  }
})

test('an altered, repeated, cut or unknown message is a warning on its own row', async () => {
  const { wires, keyLog } = await recorded('xttps')
  const messages = messagesOf(wires)
  const first = messages[6]
  const faulty = [first.with(-1, first.at(-1) ^ 1), first, first.subarray(0, 40), first.with(1, 0x7f), first.with(0, 2)]
  const { rows, warnings } = inspect(hexOf(...messages.toSpliced(7, 0, ...faulty)), { input: 'hex', keyLog })
  const expected = [/does not decrypt/, /repeats/, /is short/, /Unknown XTTPS message type 127/, /version 2/]
  expect(warnings).toEqual(expected.map((text) => expect.stringMatching(text)))
  expect(headsOf(rows).slice(1)).toEqual(HEADS)
})

test('records after a key update that the capture missed are still decrypted', async () => {
  const recording = await record('xttps', { limits: { keyRecords: 2 } })
  const sent = inspect(captureOf(wiresOf(recording))).rows.filter(
    ({ from, sequence }) => from === 'client' && sequence >= 2,
  )
  const hex = hexOf(...sent.map(({ sections }) => sections[0].bytes))
  const { rows, warnings } = inspect(hex, { input: 'hex', keyLog: new KeyLogFile(recording.keyLog) })
  expect([headsOf(rows).at(-1), warnings]).toEqual(['GET /missing', []])
})

test('filters keep whole exchanges, and rows keep their numbers', async () => {
  const { wires, keyLog } = await recorded('xttps')
  const filtered = (filter) => inspect(captureOf(wires), { keyLog, filter }).rows
  const all = filtered({})
  expect(headsOf(filtered({ methods: ['post'] }))).toEqual(HEADS.slice(2, 4))
  expect(echoed(filtered({ methods: ['post'] }), 'server')).toBe(LARGE)
  expect(headsOf(filtered({ statuses: ['2xx'], methods: ['GET'] }))).toEqual(['GET /hello 200'])
  expect(filtered({ statuses: ['404'] })[0].number).toBe(all.findIndex(({ status }) => status === 404) + 1)
  expect(filtered({ sessions: [all[5].session.slice(0, 6).toUpperCase()] })).toHaveLength(all.length - 3)
  expect(filtered({ sessions: ['f'.repeat(32)] })).toEqual([])
  expect(headsOf(filtered({ methods: ['GET'], limit: 2 }))).toEqual(HEADS.slice(0, 2))
})

test('with a key log, the notes say why rows stay encrypted, and never ask for one', async () => {
  const [{ wires, keyLog }, other] = [await recorded('xttps'), await recorded('http')]
  const notes = (some, options) => inspect(captureOf(some), options).summary.notes
  expect(notes(wires, { keyLog })).toEqual([])
  expect(notes(wires, { keyLog, filter: { statuses: [500] } })).toEqual(['Nothing matches the filters.'])
  expect(notes(wires, { keyLog: other.keyLog })).toEqual([expect.stringMatching(/^The key log has no key for any/)])
  const { source } = inspect(captureOf(wires)).rows.find(({ type }) => type === 'HSR')
  expect(notes(wires.slice(source), { keyLog })).toEqual([expect.stringMatching(/^2 row.*lacks the start of their/)])
  const both = [...wires.map((wire) => ({ ...wire, port: 40_000 })), ...other.wires]
  expect(notes(both, { keyLog })[0]).toMatch(/the key log has no key for their session/)
})

test("a 403's body shows its code", async () => {
  const bytes = await problem(403, new XttpsError('PEER_FORBIDDEN', 'You may not.')).arrayBuffer()
  const frame = Buffer.concat([
    integers(false, [1, FrameType.body], [4, 1], [4, 1 + bytes.byteLength], [1, 0]),
    Buffer.from(bytes),
  ])
  const [row] = dissectFrames(frame, { sections: [], warnings: [] }, new Knowledge(undefined, undefined))
  expect(row).toMatchObject({ info: 'PEER_FORBIDDEN: You may not.', warnings: [] })
})

test('a key log reads the same however it was saved, and its faults are named without its secrets', async () => {
  const { recording, wires } = await recorded('xttps')
  const saved = Buffer.from(`\ufeff# keys\r\n${recording.keyLog.toUpperCase().replaceAll('\n', ' \r\n')}`, 'utf16le')
  expect(headsOf(inspect(captureOf(wires), { keyLog: new KeyLogFile(saved) }).rows)).toEqual(HEADS)
  const cut = new KeyLogFile(recording.keyLog.slice(0, -1))
  expect(cut.warnings).toEqual(['Skipped 1 line(s) of the key log that hold no key, the first at 2.'])
  expect(new KeyLogFile('').warnings).toEqual(['The key log is empty.'])
  expect(() => new KeyLogFile('CLIENT_RANDOM 00 11')).toThrow(/TLS secrets/)
  const wrong = new KeyLogFile(recording.keyLog.replace(/[0-9a-f]{64}$/gm, '0'.repeat(64)))
  const { rows, warnings } = inspect(captureOf(wires), { keyLog: wrong })
  expect([headsOf(rows), warnings[0]]).toEqual([[], expect.stringMatching(/did not authenticate/)])
})

test('whatever bytes are changed in a capture, every view copes, and only our error comes out', async () => {
  const xttp = [
    encodeXttpFrame({ method: 'SEND', headers: [['a', 'b']] }),
    encodeXttpMessage({ method: 'A', path: '/' }, { key: Buffer.of(1) }),
  ]
  const samples = xttp.flatMap((bytes) => [
    {
      file: captureOf(
        connection([
          ['client', bytes],
          ['client', bytes],
        ]),
      ),
    },
    { file: hexOf(bytes), input: 'hex' },
  ])
  for (const scheme of CARRIERS) {
    const { wires, keyLog } = await recorded(scheme)
    const start = wires.slice(0, 20)
    samples.push({ file: pcapng(start.map((wire) => ipPacket(wire))), keyLog })
    samples.push({ file: hexOf(...messagesOf(wires).slice(0, 8)), input: 'hex', keyLog })
  }
  const edits = fc.array(fc.tuple(fc.noBias(fc.nat()), fc.oneof(fc.nat(255), fc.constantFrom(0, 48, 102))), {
    minLength: 1,
    maxLength: 20,
  })
  const property = fc.property(fc.constantFrom(...samples), edits, ({ file, ...options }, changes) => {
    const bytes = Buffer.from(file)
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte
    const write = (text) => /[^\P{Cc}\n]/u.test(text) && expect.unreachable(`A control character in ${text}`)
    const details = { dump: true, changes: true }
    try {
      inspect(bytes, {
        ...options,
        views: [tableView(write, details), timelineView(write), jsonView(write, details), htmlView(write)],
      })
    } catch (error) {
      if (!(error instanceof XttpsError)) throw error
    }
  })
  fc.assert(property, { seed: 1, numRuns: Number(process.env.XTTPS_FUZZ_RUNS ?? 300) })
})
