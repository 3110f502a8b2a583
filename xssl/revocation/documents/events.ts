import { toBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { HEARTBEAT_INTERVAL, MAX_EVENT_LINE, MAX_EVENT_TRAFFIC, MAX_PUSHED_DELTA_BYTES } from '../limits.ts'

const NOTICE = /^data: ?(\d{1,16})$/
const DELTA_FIELD = 'delta: '

/**
 * The server-sent event that announces a list's number, which is not signed. The signed delta may come first, in
 * base64url and over short lines, under a field that other readers skip.
 */
export function encodeNotice(number: number, delta?: Uint8Array): string {
  const lines = (delta && toBase64Url(delta).match(/.{1,1000}/g)) ?? []
  return `${lines.map((line) => `${DELTA_FIELD}${line}\n`).join('')}data: ${number}\n\n`
}

/** Finds notices in an event stream, however it is cut into chunks. Comments and other fields are skipped. */
export class NoticeReader {
  /** What came with the last notice, in base64url. It may be empty, and nothing about it has been checked. */
  delta = ''
  #nextDelta = ''
  readonly #decoder = new TextDecoder()
  #partial = ''
  #traffic = 0
  #countedSince = 0

  /** The last number that this chunk announces. `now` is by the steady clock. */
  read(chunk: Uint8Array, now: number): number | undefined {
    if (now - this.#countedSince > HEARTBEAT_INTERVAL) {
      this.#countedSince = now
      this.#traffic = 0
    }
    this.#traffic += chunk.length
    if (this.#traffic > MAX_EVENT_TRAFFIC) throw new XttpsError('LIMIT_EXCEEDED', 'The event stream sends too much.')
    const lines = (this.#partial + this.#decoder.decode(chunk, { stream: true })).split(/[\r\n]/)
    if (lines.some((line) => line.length > MAX_EVENT_LINE)) {
      throw new XttpsError('LIMIT_EXCEEDED', 'The event stream holds an overlong line.')
    }
    this.#partial = lines.pop() ?? ''
    let number: number | undefined
    for (const line of lines) {
      if (line.startsWith(DELTA_FIELD)) this.#nextDelta += line.slice(DELTA_FIELD.length)
      if (this.#nextDelta.length > 2 * MAX_PUSHED_DELTA_BYTES) {
        throw new XttpsError('LIMIT_EXCEEDED', 'The event stream holds an overlong delta.')
      }
      if (!NOTICE.test(line)) continue
      number = Number(line.slice('data:'.length))
      this.delta = this.#nextDelta
      this.#nextDelta = ''
    }
    return number
  }
}
