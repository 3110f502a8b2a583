import { viewOf } from '../../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../../crypto-core/error.ts'
import type { CapturedFrame, CaptureFormat } from './format.ts'

const FILE_HEADER = 24
const PACKET_HEADER = 16
const MICROSECONDS = 0xa1b2c3d4

interface FileHeader {
  little: boolean
  ticksPerSecond: number
  linkType: number
}

function readFileHeader(view: DataView): FileHeader {
  const little = view.getUint8(0) !== 0xa1
  const version = view.getUint16(4, little)
  if (version !== 2) throw new XttpsError('UNSUPPORTED', `It is pcap version ${version}, and only 2 is known.`)
  const ticksPerSecond = view.getUint32(0, little) === MICROSECONDS ? 1e6 : 1e9
  // The upper half of the field describes the frame check sequence.
  return { little, ticksPerSecond, linkType: view.getUint32(20, little) & 0xffff }
}

/** The classic format, in either byte order, with microseconds or nanoseconds. */
export class Pcap implements CaptureFormat {
  static readonly MAGICS: readonly string[] = ['a1b2c3d4', 'd4c3b2a1', 'a1b23c4d', '4d3cb2a1']
  #header: FileHeader | undefined

  measure(bytes: Uint8Array): number | undefined {
    if (!this.#header) return FILE_HEADER
    return bytes.length < PACKET_HEADER ? undefined : PACKET_HEADER + viewOf(bytes).getUint32(8, this.#header.little)
  }

  read(block: Uint8Array): CapturedFrame | undefined {
    const view = viewOf(block)
    if (!this.#header) {
      this.#header = readFileHeader(view)
      return undefined
    }
    const { little, ticksPerSecond, linkType } = this.#header
    const time = view.getUint32(0, little) + view.getUint32(4, little) / ticksPerSecond
    return { linkType, time, bytes: block.subarray(PACKET_HEADER) }
  }
}
