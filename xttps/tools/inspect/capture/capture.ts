import { XttpsError } from '../../../../crypto-core/error.ts'
import { asBuffer, ByteQueue } from '../byte-queue.ts'
import { MAX_BLOCK_BYTES } from '../limits.ts'
import type { CapturedFrame, CaptureFormat } from './format.ts'
import { Pcap } from './pcap.ts'
import { Pcapng } from './pcapng.ts'

export type Input = 'pcap' | 'hex'

export const MAGIC_LENGTH = 4
const OTHER_KINDS: readonly [RegExp, string][] = [
  [/^1f8b/, 'It is compressed with gzip: unpack it first.'],
  [/^28b52ffd/, 'It is compressed with zstd: unpack it first.'],
  [/^504b0304/, 'It is a zip archive: unpack it first.'],
  [
    /^(fffe|feff)/,
    "It is UTF-16 text. PowerShell's > spoils a capture: let tcpdump write it with -w. For hex, use --hex.",
  ],
  [/^(efbbbf|([2-7].|0[9ad])+$)/, 'It is text. For frames in hex, use --hex; for a capture, run tcpdump with -w.'],
]

/** Text is hex. All else goes to the reader of captures, which names what it cannot read. */
export function inputOf(start: Uint8Array): Input {
  const magic = asBuffer(start).toString('hex', 0, MAGIC_LENGTH)
  if (/^(efbbbf|fffe)?[57]b/.test(magic)) {
    throw new XttpsError('WRONG_FILE_KIND', 'This is JSON. For a certificate, identity or policy, use `xssl inspect`.')
  }
  const isText = /^(fffe|feff|efbbbf|([2-7].|0[09ad])+$|(20|0[9ad])*23)/.test(magic)
  return isText && magic !== Pcapng.MAGIC && !magic.startsWith('0000') ? 'hex' : 'pcap'
}

function formatOf(start: Uint8Array): CaptureFormat {
  const magic = asBuffer(start).toString('hex', 0, MAGIC_LENGTH)
  if (Pcapng.MAGIC === magic) return new Pcapng()
  if (Pcap.MAGICS.includes(magic)) return new Pcap()
  const hint = OTHER_KINDS.find(([pattern]) => pattern.test(magic))?.[1] ?? 'Write one with tcpdump -w.'
  throw new XttpsError('WRONG_FILE_KIND', `This is neither a pcap nor a pcapng file. ${hint}`)
}

/** Takes a pcap or pcapng file in pieces of any size, and gives its frames. It holds one block at most. */
export class CaptureReader {
  readonly #queue = new ByteQueue()
  #format: CaptureFormat | undefined
  #offset = 0;

  /** Throws once the file is damaged so that the next block cannot be found. */
  *push(bytes: Uint8Array): Generator<CapturedFrame> {
    this.#queue.push(bytes)
    if (!this.#format && this.#queue.length < MAGIC_LENGTH) return
    this.#format ??= formatOf(this.#queue.peek())
    try {
      for (;;) {
        const length = this.#format.measure(this.#queue.peek())
        if (length === undefined) return
        if (length > MAX_BLOCK_BYTES) {
          throw new XttpsError('LIMIT_EXCEEDED', `A block claims ${length} bytes; the limit is ${MAX_BLOCK_BYTES}.`)
        }
        if (length > this.#queue.length) return
        const frame = this.#format.read(this.#queue.take(length))
        this.#offset += length
        if (frame) yield frame
      }
    } catch (error) {
      if (!(error instanceof XttpsError)) throw error
      throw new XttpsError(error.code, `The capture cannot be read from byte ${this.#offset} on. ${error.message}`)
    }
  }

  /** Gives a warning if the file stops within a block, as it does when tcpdump is killed. */
  end(): string | undefined {
    if (this.#offset === 0) {
      const what = this.#queue.length === 0 ? 'is empty' : 'ends within its header'
      throw new XttpsError('MALFORMED', `The capture ${what}. Stop tcpdump before you read its file, or give it -U.`)
    }
    if (this.#queue.length === 0) return undefined
    return `The capture is cut off: its last ${this.#queue.length} bytes are no whole packet.`
  }
}
