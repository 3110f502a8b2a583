import { platform } from '#platform'
import { XttpsError } from '../../../crypto-core/error.ts'
import { amend } from '../../../xssl/runtime/errors.ts'
import { type Cancel, later } from '../../../xssl/runtime/timers.ts'
import {
  dropSessionSecret,
  peerOf,
  type Role,
  type SessionKeys,
  trafficSecret,
} from '../../protocol/handshake/key-schedule.ts'
import type { Renewal } from '../../protocol/handshake/renewal.ts'
import { SEND_BUFFER, SEND_BUFFER_CAP } from '../../protocol/limits.ts'
import { RecordReader } from '../../protocol/records/record-reader.ts'
import { RecordWriter } from '../../protocol/records/record-writer.ts'
import { type Frame, violation } from '../../protocol/wire/frames.ts'
import { errorFrom } from '../../protocol/wire/refusal.ts'
import { PIECE } from '../body/outbox.ts'
import type { MemoryReservation } from '../budget.ts'
import { activeMap } from '../collections.ts'
import type { EndpointSettings } from '../endpoint.ts'
import type { MessageLink } from './message-link.ts'
import { Renewals } from './renewals.ts'
import type { Stream } from './stream.ts'

/** The frames whose meaning depends on the role. */
export type RoleFrame = Extract<Frame, { kind: 'request' | 'response' | 'pong' | 'drain' | 'staples' }>

/** A long tick sends after this many heads, so that the peer works on them while we prepare the rest. */
const HEADS_PER_WRITE = 16
const RECOUNT_INTERVAL = 100

/** Many streams over one link, as both roles run them. Frames that are ready in one tick share a record and a write. */
export abstract class Connection {
  readonly settings: EndpointSettings
  readonly streams = activeMap<Stream>()
  /** Counts the bytes that the peer has yet to read. */
  readonly reservation: MemoryReservation
  protected readonly messages: MessageLink
  /** The highest stream that the client has opened. */
  protected lastStream = 0
  readonly #reader: RecordReader
  readonly #writer: RecordWriter
  readonly #keys: SessionKeys
  readonly #role: Role
  #renewals: Renewals | undefined
  #flushDue = false
  #unsentHeads = 0
  #closed = false
  #cancelRecount: Cancel | undefined
  #draining: Promise<void> | undefined

  constructor(
    messages: MessageLink,
    keys: SessionKeys,
    role: Role,
    settings: EndpointSettings,
    reservation: MemoryReservation,
  ) {
    this.messages = messages
    this.reservation = reservation
    messages.countAgainst(reservation.another())
    this.settings = settings
    this.#keys = keys
    this.#role = role
    this.#writer = new RecordWriter(keys, trafficSecret(keys, role), settings)
    this.#reader = new RecordReader(keys, trafficSecret(keys, peerOf(role)))
    dropSessionSecret(keys)
  }

  abstract judgeRenewal(renewal: Renewal): Promise<void>
  abstract refusedRenewal(error: XttpsError): void
  protected abstract receiveForRole(frame: RoleFrame): void
  /** A record has authenticated. */
  protected abstract heard(): void
  /** `fault` is true if we found the peer's bytes wrong, and false for an ordinary close by either side. */
  protected abstract ended(error: XttpsError, fault: boolean): void

  get closed(): boolean {
    return this.#closed
  }

  /** Made on first use: most connections end before a certificate does. */
  get renewals(): Renewals {
    this.#renewals ??= new Renewals(this, this.#keys, this.#role)
    return this.#renewals
  }

  /** Whatever is written here goes out at the end of the tick. */
  get writer(): RecordWriter {
    if (!this.#flushDue) {
      this.#flushDue = true
      platform.defer(this.#flushAtEndOfTick)
    }
    return this.#writer
  }

  get congested(): boolean {
    const { buffered } = this.messages.link
    return buffered + this.#writer.pending > SEND_BUFFER || (buffered > 0 && !this.reservation.hasRoom())
  }

  drained(): Promise<void> {
    this.flush()
    this.#draining ??= this.messages.link.drained().finally(() => {
      this.#draining = undefined
    })
    return this.#draining
  }

  flushIfFull(): void {
    if (this.#writer.pending >= PIECE) this.flush()
  }

  /** A head, and as much of its body as was ready, has been written. */
  wroteHead(): void {
    if (++this.#unsentHeads >= HEADS_PER_WRITE) this.flush()
  }

  flush(): void {
    this.#unsentHeads = 0
    const parts = this.#writer.take()
    if (this.#closed || parts.length === 0) return
    const { link } = this.messages
    link.write(parts)
    if (this.#countUnsent()) return
    this.#end(new XttpsError('SLOW_CONSUMER', 'The peer does not read what it makes us send.'), this.lastStream, true)
    link.destroy()
  }

  /** Tells the peer why, and ends every stream. */
  close(error: XttpsError, fault: boolean = false): void {
    if (this.#closed) return
    this.#writer.control({ kind: 'close', stream: 0, lastStream: this.lastStream, refusal: error })
    this.flush()
    this.#end(error, this.lastStream, fault)
  }

  protected start(): void {
    this.messages.follow(this.#keys.packet, {
      message: (record) => this.#receive(record),
      closed: (error) => this.close(error, error.code !== 'CONNECTION_FAILED'),
    })
  }

  /** An open stream, or undefined for one that is over: its last frames may cross our reset. */
  protected streamOf(id: number): Stream | undefined {
    if (id === 0 || id > this.lastStream) throw violation('a frame names a stream that was never opened')
    return this.streams.get(id)
  }

  readonly #flushAtEndOfTick = (): void => {
    this.#flushDue = false
    this.flush()
  }

  /** False if the peer leaves more unread than it may. No link reports that its buffer shrank, so a timer polls it. */
  #countUnsent(): boolean {
    const { buffered } = this.messages.link
    if (buffered > 0 && !this.#closed) {
      this.#cancelRecount ??= later(RECOUNT_INTERVAL, () => {
        this.#cancelRecount = undefined
        this.#countUnsent()
      })
    }
    return (this.reservation.resize(buffered) || buffered <= SEND_BUFFER) && buffered <= SEND_BUFFER_CAP
  }

  #receive(record: Uint8Array): void {
    this.#reader.lend(record, (frames) => {
      this.heard()
      for (const frame of frames) if (!this.#closed) this.#receiveFrame(frame)
    })
    this.flushIfFull()
  }

  #receiveFrame(frame: Frame): void {
    switch (frame.kind) {
      case 'body':
        this.streamOf(frame.stream)?.receiveBody(frame.bytes, frame.end)
        break
      case 'window':
        this.streamOf(frame.stream)?.receiveCredit(frame.credit)
        break
      case 'reset':
        this.streamOf(frame.stream)?.failed(errorFrom(frame.refusal, frame.mayHaveExecuted))
        break
      case 'ping':
        this.writer.control({ kind: 'pong', stream: 0, id: frame.id })
        break
      case 'keyUpdate':
        if (frame.reciprocate) this.writer.updateKey(false)
        break
      case 'renewal':
      case 'renewalAck':
        this.renewals.receive(frame)
        break
      case 'close':
        this.messages.close(true)
        this.#end(errorFrom(frame.refusal, false), frame.lastStream, false)
        break
      default:
        this.receiveForRole(frame)
    }
  }

  #end(error: XttpsError, lastThatMayHaveRun: number, fault: boolean): void {
    if (this.#closed) return
    this.#closed = true
    this.reservation.close()
    this.#renewals?.close(error)
    this.#cancelRecount?.()
    const streams = [...this.streams.values()]
    this.messages.close()
    this.ended(error, fault)
    for (const stream of streams) stream.failed(amend(error, { mayHaveExecuted: stream.id <= lastThatMayHaveRun }))
  }
}
