import { Tally } from './bounded.ts'
import type { KeyLogFile } from './dissect/key-log.ts'
import type { Packet } from './packet.ts'

/** What a run saw. `methods`, `statuses`, `types`, `sealed` and `warnings` count the rows that passed the filters. */
export class Summary {
  /** Packets of the capture, or lines of the hex file that hold something. */
  read = 0
  connections = 0
  found = { xttps: 0, xttp: 0, unknown: 0 }
  shown = 0
  sealed = 0
  warnings = 0
  /** Counted whatever the filters: a filter must not turn a failed check into a success. */
  errors = 0
  readonly methods = new Tally()
  readonly statuses = new Tally()
  readonly types = new Tally()
  readonly skipped = { other: 0, damaged: 0, fragment: 0, unsupported: 0 }
  readonly unsupportedLinkTypes = new Tally()
  droppedConnections = 0
  /** Remarks on the input as a whole. */
  readonly notes: string[] = []
  readonly #keyLog: KeyLogFile | undefined
  /** Whether the key log has a key for anything in the input. */
  #keyLogFits = false
  /** The encrypted rows of sessions that the key log does not name. */
  #withoutKey = 0

  constructor(keyLog?: KeyLogFile) {
    this.#keyLog = keyLog
    this.notes.push(...(keyLog?.warnings ?? []))
  }

  /** For every row, whatever the filters. */
  countFound({ protocol, error, session, sealed }: Packet): void {
    this.found[protocol]++
    if (error) this.errors++
    this.#keyLogFits ||= sealed === false || (session !== undefined && this.#keyLog?.has(session) === true)
  }

  count({ type, states, method, status, session, sealed, warnings }: Packet): void {
    this.shown++
    this.types.add(type)
    if (sealed) this.sealed++
    if (sealed && session !== undefined && !this.#keyLog?.has(session)) this.#withoutKey++
    this.warnings += warnings.length
    if (states && states !== 'status' && method !== undefined) this.methods.add(method)
    // Binary XTTP has a status field in every frame, and leaves it zero where there is none.
    if (states && states !== 'method' && status) this.statuses.add(status)
  }

  /** Adds the notes that follow from the counts. */
  conclude(): void {
    const { xttps, xttp } = this.found
    const note = (count: number, text: string): unknown => count > 0 && this.notes.push(text)
    const links = Object.entries(this.unsupportedLinkTypes.toJSON()).map(([type, count]) => `${count} of type ${type}`)
    if (xttps + xttp === 0) this.notes.push('No XTTPS found, and no XTTP. Traffic within TLS or HTTP/2 cannot be seen.')
    else if (this.shown === 0)
      this.notes.push(
        `Nothing matches the filters.${this.#keyLog ? '' : ' Methods and statuses of XTTPS need --keylog.'}`,
      )
    note(links.length, `Skipped packets with an unsupported link type: ${links.join(', ')}.`)
    note(this.skipped.damaged, `Skipped ${this.skipped.damaged} packet(s) with broken or cut headers.`)
    note(this.skipped.fragment, `Skipped ${this.skipped.fragment} IP fragment(s), which are not reassembled.`)
    note(this.droppedConnections, `Let go of ${this.droppedConnections} idle connection(s) to bound memory.`)
    if (!this.#keyLog) {
      note(this.sealed, `${this.sealed} row(s) stay encrypted. Pass the key log of either end with --keylog.`)
    } else if (!this.#keyLogFits) {
      note(xttps, 'The key log has no key for any session here. Is it from another run, or another endpoint?')
    } else {
      const rest = this.sealed - this.#withoutKey
      note(
        this.#withoutKey,
        `${this.#withoutKey} row(s) stay encrypted: the key log has no key for their session. A server logs none for one that it refuses.`,
      )
      note(
        rest,
        `${rest} row(s) stay encrypted. The capture lacks the start of their handshake or request, or no key fits.`,
      )
    }
  }
}
