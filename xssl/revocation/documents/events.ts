import { XttpsError } from '../../../crypto-core/error.ts'
import { HEARTBEAT_INTERVAL, MAX_EVENT_LINE, MAX_EVENT_TRAFFIC } from '../limits.ts'

const NOTICE = /^data: ?(\d{1,16})$/

/** The server-sent event that announces a list's number. It is not signed: it only tells verifiers to fetch. */
export function encodeNotice(number: number): string {
  return `data: ${number}\n\n`
}

/** Finds notices in an event stream, however it is cut into chunks. Comments and other fields are skipped. */
export class NoticeReader {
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
    const last = lines.findLast((line) => NOTICE.test(line))
    return last === undefined ? undefined : Number(last.slice('data:'.length))
  }
}
