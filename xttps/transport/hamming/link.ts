import { checkNames, requireBytes } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { contained } from '../../../xssl/runtime/callbacks.ts'
import { pulled } from '../../platform/chunks.ts'
import { BlockReader, blockCapacity, toBlocks } from './framing.ts'

/** Both directions of an ordered stream of bytes, such as a serial port. */
export interface ByteLink {
  readable: ReadableStream<Uint8Array>
  writable: WritableStream<Uint8Array>
}

export interface HammingOptions {
  /**
   * The longest run of damaged bits that is always repaired: a multiple of 8 up to 4,096, the same at both ends, and
   * 32 by default. A block, the least that one write sends, takes 9 bytes for each of these bits.
   */
  burstBits?: number | undefined
  /** Told how many bits were repaired, for watching the link's quality. */
  onRepair?: ((bits: number) => void) | undefined
}

const MAX_BURST_BITS = 4096
/** A large write is encoded in pieces, as the link takes them. */
const BLOCKS_PER_WRITE = 256

function encoding(wire: WritableStream<Uint8Array>, width: number): WritableStream<Uint8Array> {
  const writer = wire.getWriter()
  const step = blockCapacity(width) * BLOCKS_PER_WRITE
  return new WritableStream({
    start(controller): void {
      writer.closed.catch((reason) => controller.error(reason))
    },
    async write(bytes): Promise<void> {
      requireBytes('chunk', bytes)
      for (let at = 0; at < bytes.length; at += step) await writer.write(toBlocks(bytes.subarray(at, at + step), width))
    },
    close: () => writer.close(),
    abort: (reason) => writer.abort(reason),
  })
}

function decoding(
  wire: ReadableStream<Uint8Array>,
  width: number,
  options: HammingOptions,
): ReadableStream<Uint8Array> {
  const reader = wire.getReader()
  const blocks = new BlockReader(width)
  let failure: XttpsError | undefined

  // Data that arrived intact is handed over first, and the failure on the next read.
  async function next(): Promise<Uint8Array | undefined> {
    while (!failure) {
      const { done, value } = await reader.read()
      if (done && blocks.isInsideBlock) throw new XttpsError('TRUNCATED', 'The link ended inside a Hamming block.')
      if (done) return undefined
      const decoded = blocks.push(value)
      failure = decoded.failure
      if (decoded.repairedBits > 0) contained(options.onRepair?.bind(options))(decoded.repairedBits)
      if (decoded.bytes.length > 0) return decoded.bytes
    }
    reader.cancel(failure).catch(() => {})
    throw failure
  }

  return pulled(next, (reason) => reader.cancel(reason))
}

/**
 * Adds error correction to a noisy link; both ends need it. It repairs one flipped bit in each 72-bit code word and
 * fails the stream on two. It is no protection against an attacker: XTTPS on top of it is.
 *
 * @example
 * const link = withHamming({ readable: port.readable, writable: port.writable }, { burstBits: 64 })
 */
export function withHamming(link: ByteLink, options: HammingOptions = {}): ByteLink {
  checkNames('withHamming', options, ['burstBits', 'onRepair'])
  const { burstBits = 32 } = options
  const width = burstBits / 8
  if (!Number.isInteger(width) || width < 1 || burstBits > MAX_BURST_BITS) {
    throw new XttpsError('INVALID_ARGUMENT', `burstBits must be a multiple of 8, from 8 to ${MAX_BURST_BITS}.`)
  }
  return { readable: decoding(link.readable, width, options), writable: encoding(link.writable, width) }
}
