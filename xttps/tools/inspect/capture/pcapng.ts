import { viewOf } from '../../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { MAX_INTERFACES } from '../limits.ts'
import type { CapturedFrame, CaptureFormat } from './format.ts'

const BLOCK = { section: 0x0a0d0d0a, interface: 1, obsoletePacket: 2, simplePacket: 3, enhancedPacket: 6 } as const
const OPTION = { end: 0, resolution: 9, offset: 14 } as const
const BYTE_ORDER_MAGIC = 0x1a2b3c4d
/** Type and length before a block's body, and the length again after it. */
const FRAMING = 12

interface Interface {
  linkType: number
  snapLength: number
  ticksPerSecond: bigint
  offsetSeconds: number
}

function damaged(reason: string): XttpsError {
  return new XttpsError('MALFORMED', `${reason}, so the file is damaged.`)
}

function need(body: Uint8Array, length: number): void {
  if (body.length < length) throw damaged('A block is shorter than its content')
}

/** Sections may differ in byte order, and each has its own interfaces. Blocks that hold no packet are skipped. */
export class Pcapng implements CaptureFormat {
  static readonly MAGIC = '0a0d0d0a'
  #little = true
  #interfaces: Interface[] = []

  measure(bytes: Uint8Array): number | undefined {
    if (bytes.length < FRAMING) return undefined
    const view = viewOf(bytes)
    if (view.getUint32(0) === BLOCK.section) {
      this.#little = view.getUint32(8, true) === BYTE_ORDER_MAGIC
      if (view.getUint32(8, this.#little) !== BYTE_ORDER_MAGIC) throw damaged('A section has no byte-order mark')
    }
    const length = view.getUint32(4, this.#little)
    if (length < FRAMING || length % 4 !== 0) throw damaged(`A block claims ${length} bytes`)
    return length
  }

  read(block: Uint8Array): CapturedFrame | undefined {
    const view = viewOf(block)
    if (view.getUint32(block.length - 4, this.#little) !== block.length) throw damaged("A block's two lengths differ")
    const type = view.getUint32(0, this.#little)
    const body = block.subarray(8, -4)
    if (type === BLOCK.enhancedPacket || type === BLOCK.obsoletePacket) return this.#readPacket(type, body)
    if (type === BLOCK.simplePacket) return this.#readSimplePacket(body)
    if (type === BLOCK.section) this.#startSection(body)
    if (type === BLOCK.interface) this.#addInterface(body)
    return undefined
  }

  #startSection(body: Uint8Array): void {
    need(body, 16)
    const version = viewOf(body).getUint16(4, this.#little)
    if (version !== 1) throw new XttpsError('UNSUPPORTED', `It is pcapng version ${version}, and only 1 is known.`)
    this.#interfaces = []
  }

  #addInterface(body: Uint8Array): void {
    need(body, 8)
    if (this.#interfaces.length >= MAX_INTERFACES) {
      throw new XttpsError('LIMIT_EXCEEDED', `A section has more than ${MAX_INTERFACES} interfaces.`)
    }
    const view = viewOf(body)
    const added: Interface = {
      linkType: view.getUint16(0, this.#little),
      snapLength: view.getUint32(4, this.#little) || Number.POSITIVE_INFINITY,
      ticksPerSecond: 1_000_000n,
      offsetSeconds: 0,
    }
    for (let at = 8; at + 4 <= body.length; ) {
      const code = view.getUint16(at, this.#little)
      const length = view.getUint16(at + 2, this.#little)
      if (code === OPTION.end || at + 4 + length > body.length) break
      if (code === OPTION.resolution && length === 1) {
        const resolution = view.getUint8(at + 4)
        added.ticksPerSecond = (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f)
      }
      if (code === OPTION.offset && length === 8) added.offsetSeconds = Number(view.getBigInt64(at + 4, this.#little))
      at += 4 + 4 * Math.ceil(length / 4)
    }
    this.#interfaces.push(added)
  }

  #interface(index: number): Interface {
    const found = this.#interfaces[index]
    if (!found) throw damaged(`A packet names interface ${index}, which its section does not describe`)
    return found
  }

  #readPacket(type: number, body: Uint8Array): CapturedFrame {
    need(body, 20)
    const view = viewOf(body)
    const word = (offset: number): number => view.getUint32(offset, this.#little)
    const index = type === BLOCK.enhancedPacket ? word(0) : view.getUint16(0, this.#little)
    const { linkType, ticksPerSecond, offsetSeconds } = this.#interface(index)
    need(body, 20 + word(12))
    const ticks = (BigInt(word(4)) << 32n) | BigInt(word(8))
    const time =
      offsetSeconds + Number(ticks / ticksPerSecond) + Number(ticks % ticksPerSecond) / Number(ticksPerSecond)
    return { linkType, time, bytes: body.subarray(20, 20 + word(12)) }
  }

  #readSimplePacket(body: Uint8Array): CapturedFrame {
    need(body, 4)
    const { linkType, snapLength } = this.#interface(0)
    const length = Math.min(viewOf(body).getUint32(0, this.#little), snapLength)
    return { linkType, time: undefined, bytes: body.subarray(4, 4 + length) }
  }
}
