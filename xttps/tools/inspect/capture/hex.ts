import { XttpsError } from '../../../../crypto-core/error.ts'
import { encodingOf } from '../../../../xssl/json/text.ts'
import { asBuffer, ByteQueue } from '../byte-queue.ts'
import { MAX_FRAME_BYTES, MAX_LINE_LENGTH } from '../limits.ts'
import { Pcap } from './pcap.ts'
import { Pcapng } from './pcapng.ts'

export type HexLine = { line: number; bytes: Uint8Array } | { line: number; problem: string }

const SNIFFED_BYTES = 4
const PIECE = 65_536
/** No frame starts with a zero byte, and a dump's first offset does. It is set off from the bytes, or of odd length. */
const OFFSET = /^\s{0,8}(?:0x)?00(?:[\da-f]{2,6}(?::\s|\s\s|\s[\da-f]{2}\s)|[\da-f]{5}\s)/i

function decoderFor(start: Uint8Array): TextDecoder {
  const magic = asBuffer(start).toString('hex', 0, SNIFFED_BYTES)
  if (magic === Pcapng.MAGIC || Pcap.MAGICS.includes(magic)) {
    throw new XttpsError('WRONG_FILE_KIND', 'This is a packet capture. Read it with --pcap.')
  }
  if (/^0000|^....0000/.test(magic)) {
    throw new XttpsError('WRONG_FILE_KIND', 'This is UTF-32 or binary data. Save the hex as UTF-8.')
  }
  return new TextDecoder(encodingOf(start))
}

/** Also as Wireshark and C spell bytes. U+001A ends the files of some Windows tools. */
function digitsOf(content: string): string {
  // In pieces, since one replacement of millions of matches takes a gigabyte. No cut falls within a word such as 0x1f.
  const separator = /\W|$/g
  const pieces: string[] = []
  for (let at = 0; at < content.length; ) {
    separator.lastIndex = at + PIECE
    const end = separator.exec(content)?.index ?? content.length
    pieces.push(
      content
        .slice(at, end)
        .split(/\b0x|[\s:,]+/i)
        .join('')
        .replaceAll('\u001a', ''),
    )
    at = end
  }
  return pieces.join('')
}

function parseLine(text: string, line: number): HexLine | undefined {
  if (OFFSET.test(text)) {
    const remedy = 'Give each frame on one line, as `xxd -p -c 0` and Wireshark\'s "Copy as a Hex Stream" do.'
    throw new XttpsError('WRONG_FILE_KIND', `Line ${line} starts with the offset of a hex dump. ${remedy}`)
  }
  const comment = text.indexOf('#')
  const digits = digitsOf(comment < 0 ? text : text.slice(0, comment))
  if (digits === '') return undefined
  const stray = /[^0-9a-f]/iu.exec(digits)
  if (stray) return { line, problem: `Line ${line} holds "${stray[0]}", which is no hexadecimal digit.` }
  if (digits.length % 2 === 1) return { line, problem: `Line ${line} has an odd number of hexadecimal digits.` }
  return digits.length > 2 * MAX_FRAME_BYTES ? tooLong(line) : { line, bytes: Buffer.from(digits, 'hex') }
}

function tooLong(line: number): HexLine {
  return { line, problem: `Line ${line} is too long: a frame has at most ${MAX_FRAME_BYTES} bytes.` }
}

/** Takes a text file in pieces of any size, and gives a frame for each line that holds one. */
export class HexReader {
  readonly #start = new ByteQueue()
  #decoder: TextDecoder | undefined
  /** The unfinished line, or undefined once it has passed the limit. */
  #partial: string | undefined = ''
  #afterReturn = false
  #line = 0;

  *push(bytes: Uint8Array, last = false): Generator<HexLine> {
    this.#start.push(bytes)
    if (!this.#decoder && this.#start.length < SNIFFED_BYTES && !last) return
    this.#decoder ??= decoderFor(this.#start.peek())
    const text = this.#decoder.decode(this.#start.take(), { stream: !last })
    const pieces = (this.#afterReturn ? text.replace(/^\n/, '') : text).split(/\r\n?|\n/)
    if (text !== '') this.#afterReturn = text.endsWith('\r')
    for (const [index, piece] of pieces.entries()) {
      const joined = this.#partial === undefined ? undefined : this.#partial + piece
      this.#partial = joined !== undefined && joined.length <= MAX_LINE_LENGTH ? joined : undefined
      if (index === pieces.length - 1 && !last) return
      this.#line++
      const parsed = this.#partial === undefined ? tooLong(this.#line) : parseLine(this.#partial, this.#line)
      this.#partial = ''
      if (parsed) yield parsed
    }
  }

  end(): Generator<HexLine> {
    return this.push(new Uint8Array(0), true)
  }
}
