import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { KeyLogFile } from '../../../xttps/tools/inspect/dissect/key-log.ts'
import { encodeXttpFrame, encodeXttpMessage } from '../../../xttps/tools/inspect/xttp/index.ts'
import { Workspace } from '../../support/cli.ts'
import { CARRIERS } from '../../support/serve.ts'
import { available, findProgram } from '../../support/services.ts'
import { captureOf, connection, hexOf, inspect } from '../../xttps/tools/inspect/synthetic.ts'
import { HANDSHAKE, HEADS, headsOf, startServer } from '../../xttps/tools/inspect/traffic.ts'

const space = new Workspace()
const run = (args: string, input: string | Uint8Array = '') => space.run('xttps', `inspect ${args}`.trim(), { input })
const frames = [1, 2, 3].map((session) =>
  encodeXttpFrame({ method: 'ACK', path: '/a', session, status: 199 + session }),
)
const capture = captureOf(connection(frames.map((frame) => ['client', frame])))

beforeAll(() => {
  space.write('a.pcap', capture)
  space.write('keys.log', '')
})
afterAll(() => space.close())

test('a file needs no flag for its kind', async () => {
  expect(await run('a.pcap')).toEqual(await run('--pcap a.pcap'))
  expect((await run('-', hexOf(...frames))).stdout).toContain('ACK (3)')
  expect(await run('a.pcap --pcap a.pcap')).toMatchObject({ code: 2, stderr: expect.stringContaining('one input') })
})

test('filters apply to standard input, and the report is JSON on request', async () => {
  const { stdout, code } = await run(
    '--hex - --json --method ack --status 200,202 --session 0x3 --session 2 --limit 5',
    hexOf(...frames),
  )
  expect([code, JSON.parse(stdout).packets]).toMatchObject([0, [{ number: 3, session: '3', status: 202 }]])
})

test('a capture without XTTPS says so and succeeds', async () => {
  const plain = captureOf(connection([['client', 'GET / HTTP/1.1\r\n\r\n']]))
  expect(await run('--pcap -', plain)).toMatchObject({ code: 0, stdout: expect.stringContaining('No XTTPS found') })
})

test('exports are private after decryption, and replace no file unasked and no input at all', async () => {
  const args = '--pcap a.pcap --keylog keys.log --out report.json --html report.html'
  expect(await run(args)).toMatchObject({ code: 0, stdout: '' })
  expect(JSON.parse(space.read('report.json')).packets).toHaveLength(3)
  expect([space.mode('report.json'), space.mode('report.html')]).toEqual([0o600, 0o600])
  expect(await run(args)).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') })
  expect(await run('--pcap a.pcap --out a.pcap --force')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('reads it'),
  })
})

test('a damaged capture gives the rows before the damage, and fails', async () => {
  const { code, stdout, stderr } = await run('--pcap - --json', Buffer.concat([capture, Buffer.alloc(16, 0xff)]))
  expect([code, JSON.parse(stdout).packets.length, stderr]).toEqual([
    1,
    3,
    expect.stringContaining(`from byte ${capture.length} on`),
  ])
})

test('a file of another kind fails by name, and leaves no output', async () => {
  const before = space.names()
  expect(await run('--hex a.pcap --html none.html')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/a\.pcap: .*--pcap/),
  })
  expect(await run('--pcap absent.pcap')).toMatchObject({ code: 1, stderr: expect.stringContaining('no such file') })
  expect(space.names()).toEqual(before)
})

test('with a key, a missing HMAC fails the command even where a filter hides its row', async () => {
  const message = { method: 'SEND', path: '/' }
  const signed = encodeXttpMessage(message, { key: Buffer.from('secret') })
  space.write('text.key', '\ufeffsecret\r\n')
  space.write('hex.key', 'hex:736563726574\n')
  expect(await run('--hex - --hmac-key-file text.key', hexOf(signed))).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('HMAC good'),
  })
  const mixed = await run('--hex - --hmac-key-file hex.key --method PING', hexOf(signed, encodeXttpMessage(message)))
  expect(mixed).toMatchObject({ code: 1, stderr: expect.stringContaining('1 XTTP message(s)') })
})

test('a key may hold many line endings, and loses only the last ones', async () => {
  const key = `a${'\r\n'.repeat(100)}b`
  space.write('lines.key', `${key}\r\n\n`)
  const signed = encodeXttpMessage({ method: 'SEND', path: '/' }, { key: Buffer.from(key) })
  expect((await run('--hex - --hmac-key-file lines.key', hexOf(signed))).stdout).toContain('HMAC good')
})

test.each(['', '--pcap a.pcap --hex b', '--pcap a.pcap --status ok', '--pcap a.pcap --out x --html ./x'])(
  '"%s" is wrong usage',
  async (args) => {
    expect((await run(args)).code).toBe(2)
  },
)

test('a live capture shows rows as they come, and its counts when interrupted', async () => {
  const live = space.start('xttps', 'inspect --pcap -')
  live.child.stdin.write(capture)
  await live.waitFor(/ACK \/a 202/)
  expect(await live.stop('SIGINT')).toMatchObject({ code: 0, stdout: expect.stringContaining('ACK (3)') })
})

test('it ends quietly when its reader has seen enough', async () => {
  space.write('long.hex', hexOf(...Array(20_000).fill(frames[0])))
  const running = space.start('xttps', 'inspect --hex long.hex')
  await running.waitFor(/ACK/)
  running.child.stdout.destroy()
  expect(await running.done).toMatchObject({ code: 0, stderr: '' })
})

describe.skipIf(!available('tcpdump') || process.getuid?.() !== 0)(
  'real tcpdump captures (skipped without root)',
  () => {
    const loopback = process.platform === 'linux' ? 'lo' : 'lo0'
    const links =
      process.platform === 'linux'
        ? [
            ['-i', 'any', '-y', 'LINUX_SLL'],
            ['-i', 'any', '-y', 'LINUX_SLL2', '--nano'],
          ]
        : []

    test.each([['-i', loopback], ...links].map((flags) => [flags.join(' '), flags] as const))(
      'tcpdump %s',
      async (_, flags) => {
        const server = await startServer()
        const ours = `host 127.0.0.1 and (tcp port ${server.ports.http} or tcp port ${server.ports.tcp})`
        const tcpdump = spawn(findProgram('tcpdump'), [
          ...flags,
          '-p',
          '-U',
          '--immediate-mode',
          '-B',
          '131072',
          '-w',
          '-',
          ours,
        ])
        onTestFinished(() => void tcpdump.kill())
        const chunks = []
        let said = ''
        tcpdump.stdout.on('data', (chunk) => chunks.push(chunk))
        tcpdump.stderr.on('data', (text) => {
          said += text
        })
        await vi.waitFor(() => expect(said).toMatch(/listening on/), { timeout: 30_000 })

        for (const scheme of CARRIERS) await server.talk(server.url(scheme))
        // The last session's close is the last thing of interest on the wire.
        const keyLog = new KeyLogFile(server.keyLog())
        const closes = () =>
          inspect(Buffer.concat(chunks), { keyLog }).rows.some(
            ({ type, carrier }) => type === 'close' && carrier === 'tcp',
          )
        await vi.waitFor(() => expect(closes()).toBe(true), { timeout: 30_000 })
        tcpdump.kill()
        await once(tcpdump, 'close')

        space.write('real.log', server.keyLog())
        const { packets, summary } = JSON.parse(
          (await run('--pcap - --keylog real.log --json', Buffer.concat(chunks))).stdout,
        )
        for (const carrier of ['http', 'websocket', 'tcp']) {
          const rows = packets.filter((row) => row.carrier === carrier)
          expect([rows.slice(0, 6).map(({ type }) => type), headsOf(rows)]).toEqual([HANDSHAKE, HEADS])
        }
        expect([summary.warnings, summary.sealed]).toEqual([0, 0])
      },
    )
  },
)
