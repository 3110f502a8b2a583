import { concat } from '../../../../crypto-core/bytes.ts'
import { CONTENT_TYPE } from '../../../platform/poster.ts'
import { ENVELOPE } from '../../../protocol/wire/message.ts'
import { describeProblem } from '../dissect/problem.ts'
import { MAX_PROBLEM_BYTES } from '../limits.ts'
import { type Finding, fault } from '../packet.ts'

/** What a request was for. */
export interface Purpose {
  /** Its path, or its body, shows that it is for an XTTPS endpoint. */
  tunnel: boolean
  /** It asks for a WebSocket. Nothing in it shows whether that is for XTTPS, so every refusal gets a row. */
  upgrade: boolean
}

/** A response in which no XTTPS has been found. It keeps the start of the body, which may say why. */
export class PlainAnswer {
  readonly #status: number
  readonly #type: string
  #start: Uint8Array = new Uint8Array(0)

  constructor(status: number, contentType: string = '') {
    this.#status = status
    this.#type = contentType.toLowerCase()
  }

  get held(): number {
    return this.#start.length
  }

  push(bytes: Uint8Array): void {
    const room = MAX_PROBLEM_BYTES + 1 - this.#start.length
    if (room > 0) this.#start = concat(this.#start, bytes.subarray(0, room))
  }

  /** Its row, if it has to do with XTTPS. `isCut` says that the capture lacks the end of the body. */
  explain({ tunnel, upgrade }: Purpose, isCut: boolean): Finding | undefined {
    const type = `HTTP ${this.#status}`
    const problem = describeProblem(this.#start)
    if (problem || upgrade) {
      const info = [upgrade && 'WebSocket upgrade refused', problem].filter(Boolean).join(', ')
      return { ...fault('xttps', type, ''), refused: true, info: `${info} (not authenticated)`, warnings: [] }
    }
    if (!tunnel) return undefined
    const mayBeXttps = this.#start.length < ENVELOPE && (this.#status === 200 || this.#type.startsWith(CONTENT_TYPE))
    if (isCut && (mayBeXttps || this.#type.startsWith('application/problem+json'))) {
      return fault('xttps', type, 'The rest of this answer is missing: the capture was cut, or the connection broke.')
    }
    return fault('xttps', type, 'The answer is not XTTPS. A proxy or a plain server sent it.')
  }
}
