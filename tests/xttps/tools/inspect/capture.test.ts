import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { CaptureReader } from '../../../../xttps/tools/inspect/capture/capture.ts'
import { readSegment } from '../../../../xttps/tools/inspect/capture/link.ts'
import { HttpReader } from '../../../../xttps/tools/inspect/carriers/http-reader.ts'
import { MAX_BLOCK_BYTES, MAX_INTERFACES } from '../../../../xttps/tools/inspect/limits.ts'
import { FlowTable } from '../../../../xttps/tools/inspect/tcp/flows.ts'
import { encodeXttpFrame } from '../../../../xttps/tools/inspect/xttp/index.ts'
import { block, connection, inspect, integers, ipPacket, pcap, pcapng, START } from './synthetic.ts'

const VECTORS = new URL('../../../../../shared/public-vectors/', import.meta.url)
const wires = connection([['client', encodeXttpFrame({ method: 'QUERY', path: '/a' })]])
const packets = wires.map((wire) => ipPacket(wire))
const framesOf = (bytes) => [...new CaptureReader().push(bytes)]
const MACS = '00'.repeat(12)

describe.each([4, 6])('IPv%i', (version) => {
  const type = version === 4 ? '0800' : '86dd'
  const family = version === 4 ? '02' : '1e'
  test.each([
    ['Ethernet', 1, `${MACS}${type}`],
    ['VLAN', 1, `${MACS}81000005${type}`],
    ['two VLAN tags', 1, `${MACS}88a8000581000006${type}`],
    ['SLL', 113, `${MACS}0000${type}`],
    ['SLL2', 276, `${type}${'00'.repeat(18)}`],
    ['BSD loopback', 0, `${family}000000`],
    ['OpenBSD loopback', 108, `000000${family}`],
    ['raw IP', 101, ''],
  ])('over %s, in both formats and byte orders, a byte at a time', (_, linkType, header) => {
    // The trailer stands for Ethernet's padding, which is no payload.
    const frames = wires.map((wire) =>
      Buffer.concat([Buffer.from(header, 'hex'), ipPacket(wire, version), Buffer.alloc(6)]),
    )
    for (const little of [true, false]) {
      const options = { linkType, little }
      for (const file of [pcap(frames, options), pcap(frames, { ...options, nano: true }), pcapng(frames, options)]) {
        const client = version === 4 ? '192.0.2.1:50000' : '[2001:db8::1]:50000'
        const row = { path: '/a', from: 'client', flow: { client }, source: 3, warnings: [] }
        expect(inspect(file, { piece: 1 }).rows).toMatchObject([{ ...row, time: expect.closeTo(START + 0.002, 6) }])
      }
    }
  })
})

test('what cannot be read is counted, and said', () => {
  expect(inspect(pcap(packets, { linkType: 105 })).summary.notes).toEqual([
    expect.stringMatching(/^No XTTPS found/),
    'Skipped packets with an unsupported link type: 5 of type 105.',
  ])
  const fragment = Buffer.from(packets[2]).fill(0x20, 6, 7)
  const udp = Buffer.from(packets[2]).fill(17, 9, 10)
  const { skipped } = inspect(pcap([fragment, udp, packets[2].subarray(0, 30)])).summary
  expect(skipped).toEqual({ fragment: 1, other: 1, damaged: 1, unsupported: 0 })
})

test('a capture that is cut off gives its whole packets and a note', () => {
  for (const file of [pcap(packets), pcapng(packets)]) {
    const { rows, summary } = inspect(file.subarray(0, -9))
    expect(rows).toHaveLength(1)
    expect(summary.notes).toEqual([expect.stringMatching(/cut off/)])
  }
})

test.each([
  ['nothing', Buffer.of(), /is empty/],
  ['half a header', pcap([]).subarray(0, 10), /within its header/],
  ['gzip', gzipSync(pcap(packets)), /gzip/],
  ['hex', Buffer.from('01 00 00'), /--hex/],
  ['UTF-16', Buffer.from('\ufeffab', 'utf16le'), /UTF-16/],
  ['a block whose lengths differ', pcapng(packets).fill(1, 24, 25), /from byte 0 on.*lengths differ/],
  [
    'a packet without an interface',
    Buffer.concat([pcapng([]).subarray(0, 28), block(true, 6, Buffer.alloc(20))]),
    /interface 0/,
  ],
])('%s is refused by name', (_, file, message) => {
  expect(() => inspect(file)).toThrow(message)
})

test('a block is read up to the limit, and refused from its header past it', () => {
  expect(framesOf(pcap([Buffer.alloc(MAX_BLOCK_BYTES - 16)]))).toHaveLength(1)
  for (const length of [MAX_BLOCK_BYTES - 15, 10 * MAX_BLOCK_BYTES]) {
    const file = Buffer.concat([pcap([]), integers(true, [4, 0], [4, 0], [4, length], [4, length])])
    expect(() => framesOf(file)).toThrow(expect.objectContaining({ code: 'LIMIT_EXCEEDED' }))
  }
})

test('a section has a limited number of interfaces', () => {
  const file = (count) => Buffer.concat([pcapng(packets), ...Array(count - 1).fill(block(true, 1, Buffer.alloc(8)))])
  expect(framesOf(file(MAX_INTERFACES))).toHaveLength(5)
  for (const count of [MAX_INTERFACES + 1, 10 * MAX_INTERFACES])
    expect(() => framesOf(file(count))).toThrow(/interfaces/)
})

describe.skipIf(!existsSync(VECTORS))('the public vectors (skipped without ../shared)', () => {
  const read = (name) => readFileSync(new URL(name, VECTORS))

  test('each pcapng file gives the packets that its description lists', () => {
    const names = readdirSync(new URL('pcapng-generator/le/', VECTORS)).filter((name) => name.endsWith('.pcapng'))
    expect(names).toHaveLength(24)
    for (const name of names) {
      const [, sequence] = /Block sequence:(.*)/.exec(
        read(`pcapng-generator/le/${name.replace('pcapng', 'txt')}`).toString(),
      )
      const { summary } = inspect(read(`pcapng-generator/le/${name}`), { piece: 7 })
      expect(summary.read, name).toBe(sequence.match(/[ES]PB/g)?.length ?? 0)
      expect(summary.notes[0]).toMatch(/^No XTTPS found/)
    }
  })

  // The counts of packets, and of TCP among them, are tcpdump's.
  test.each([
    ['ArpRequestWithVlan', 1, 0],
    ['SllPacket', 1, 1],
    ['VlanPackets', 26, 0],
    ['microsecs_big_endian', 13, 0],
    ['nanosecs', 2, 0],
    ['nanosecs_big_endian', 10, 10],
    ['null_loopback', 3, 1],
    ['one_http_stream_fin', 15, 15],
    ['one_ipv6_http_stream', 19, 19],
    ['sll2', 3, 3],
    ['tls1_3', 4, 4],
  ])('%s has %i packets, %i of them TCP, and no XTTPS', (name, all, tcp) => {
    const file = read(`pcap-pcapplusplus/${name}.pcap`)
    const { rows, summary } = inspect(file)
    expect([rows, summary.read]).toEqual([[], all])
    expect(framesOf(file).filter((frame) => typeof readSegment(frame) === 'object')).toHaveLength(tcp)
    expect(summary.skipped.unsupported).toBe(name === 'microsecs_big_endian' ? all : 0)
  })

  test.each(['one_http_stream_fin', 'one_ipv6_http_stream'])('%s reassembles to whole HTTP messages', (name) => {
    const events = []
    const reader = () =>
      new HttpReader({
        head: ({ method, status }) => (events.push(method ?? status) ? 'body' : 'no-body'),
        completed: () => events.push('end'),
        broken: (reason) => events.push(reason),
        body: () => {},
        switched: () => {},
      })
    const flows = new FlowTable(() => {
      const readers = { client: reader(), server: reader() }
      return { held: 0, data: (from, bytes) => readers[from].push(bytes), gap: () => events.push('gap'), end: () => {} }
    })
    for (const frame of framesOf(read(`pcap-pcapplusplus/${name}.pcap`))) flows.push(readSegment(frame))
    while (flows.closeNext());
    expect(events.join(' ')).toMatch(/^((GET|POST) end 200 end ?)+$/)
  })
})
