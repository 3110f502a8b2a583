// The exchange of renewals on one connection, as both roles run it. What to accept is the role's to say.
import { platform } from '#platform'
import { equalBytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Signer } from '../../../crypto-core/signature.ts'
import { leafOf } from '../../../xssl/certificate/chain.ts'
import { encodeChain, type Identity } from '../../../xssl/certificate/identity.ts'
import { type Awaitable, type Deferred, deferred } from '../../../xssl/runtime/async.ts'
import { steadyClock } from '../../../xssl/runtime/clock.ts'
import { MINUTE } from '../../../xssl/runtime/durations.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { scopesToRequests } from '../../../xssl/runtime/request-scope.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { peerOf, type Role, type SessionKeys } from '../../protocol/handshake/key-schedule.ts'
import { type Renewal, readRenewal, signRenewal } from '../../protocol/handshake/renewal.ts'
import { MAX_RENEWAL_BYTES, RENEWALS_PER_MINUTE } from '../../protocol/limits.ts'
import type { RecordWriter } from '../../protocol/records/record-writer.ts'
import { type Frame, violation } from '../../protocol/wire/frames.ts'
import { errorFrom, type Refusal } from '../../protocol/wire/refusal.ts'
import { Writer } from '../../protocol/wire/writer.ts'
import { NO_BYTES } from '../body/outbox.ts'
import { type MemoryReservation, overBudget } from '../budget.ts'
import type { EndpointSettings } from '../endpoint.ts'
import { Semaphore } from '../semaphore.ts'

/** The pause before a renewal that failed is tried again. It doubles each time. */
const RETRY = { first: 1000, longest: 5 * MINUTE }
/** All connections of an endpoint renew at once. They must leave a slow signer free for handshakes. */
const SIGNATURES_AT_ONCE = 8

const turnsBySigner = /* @__PURE__ */ new WeakMap<Signer, Semaphore>()

/** This end's new identity, in place of the one that the peer knows. */
export interface Offer {
  readonly known: Identity
  readonly next: Identity
  staples?(): Awaitable<Uint8Array>
}

/** What the exchange needs of its connection. */
interface Renewable {
  readonly settings: EndpointSettings
  readonly reservation: MemoryReservation
  readonly writer: RecordWriter
  readonly closed: boolean
  /** Resolves once the session rests on the peer's new chain, and rejects with the reason if it does not. */
  judgeRenewal(renewal: Renewal): Promise<void>
  refusedRenewal(error: XttpsError): void
}

/** Allows so many events in any minute. */
class PerMinute {
  readonly #limit: number
  #times: number[] = []

  constructor(limit: number) {
    this.#limit = limit
  }

  take(): boolean {
    const now = steadyClock()
    this.#times = this.#times.filter((time) => now - time < MINUTE)
    if (this.#times.length >= this.#limit) return false
    this.#times.push(now)
    return true
  }
}

export function haveSameChain(one: Identity, other: Identity): boolean {
  return one === other || equalBytes(encodeChain(one), encodeChain(other))
}

/** Each direction has one renewal under way at most, from its first frame to its acknowledgement. */
export class Renewals {
  readonly #connection: Renewable
  readonly #keys: SessionKeys
  readonly #role: Role
  readonly #sent = { count: 0, rate: new PerMinute(RENEWALS_PER_MINUTE.sent) }
  readonly #received = { count: 0, rate: new PerMinute(RENEWALS_PER_MINUTE.judged) }
  /** Counts the peer's renewal until it is answered. */
  readonly #reservation: MemoryReservation
  #offering = false
  #acknowledgement: Deferred<Refusal | undefined> | undefined
  #failed: { identity: Identity; pause: number; until: number } | undefined
  #parts: Writer | undefined
  #judging = false

  constructor(connection: Renewable, keys: SessionKeys, role: Role) {
    this.#connection = connection
    this.#keys = keys
    this.#role = role
    this.#reservation = connection.reservation.another()
  }

  /**
   * Presents another identity unless it is too soon, so it may be called at every tick. The promise says whether the peer took it,
   * and never rejects. A peer that skips the frames never answers, and is then sent no more.
   */
  offer(offer: Offer): Promise<boolean> | undefined {
    const { known, next } = offer
    // The peer would refuse another subject, and need not learn that one holder has both.
    if (this.#offering || leafOf(known).subject !== leafOf(next).subject) return undefined
    const failed = this.#failed && haveSameChain(this.#failed.identity, next) ? this.#failed : undefined
    if ((failed && steadyClock() < failed.until) || !this.#sent.rate.take()) return undefined
    this.#offering = true
    return this.#present(offer)
      .then(
        () => true,
        (cause) => this.#retryLater(next, asError(cause), failed ? failed.pause * 2 : RETRY.first),
      )
      .finally(() => {
        this.#offering = false
      })
  }

  receive(frame: Extract<Frame, { kind: 'renewal' | 'renewalAck' }>): void {
    if (frame.kind === 'renewal') this.#receivePart(frame.bytes, frame.end)
    else this.#acknowledged(frame.refusal)
  }

  close(error: XttpsError): void {
    this.#reservation.close()
    this.#parts = undefined
    this.#acknowledgement?.resolve(error)
  }

  async #present({ next, staples }: Offer): Promise<void> {
    const renewal = await this.#sign(next, (await staples?.()) ?? NO_BYTES)
    this.#assertOpen()
    this.#sent.count++
    this.#acknowledgement = deferred()
    this.#connection.writer.renewal(renewal)
    const refusal = await this.#acknowledgement.promise
    if (refusal) throw errorFrom(refusal, false)
  }

  async #sign(identity: Identity, staples: Uint8Array): Promise<Uint8Array> {
    const turns = turnsBySigner.get(identity.signer) ?? new Semaphore(SIGNATURES_AT_ONCE)
    // On workerd a turn would be lost with the request that held it.
    if (!scopesToRequests()) turnsBySigner.set(identity.signer, turns)
    await turns.acquire(undefined)
    try {
      // A key in memory signs at once, so requests get their turn between signatures only here.
      await new Promise<void>(platform.defer)
      this.#assertOpen()
      const signing = signRenewal({ keys: this.#keys, sender: this.#role, number: this.#sent.count }, identity, staples)
      return await within(this.#connection.settings.limits.handshakeTimeout, "The identity's signer", signing)
    } finally {
      turns.release()
    }
  }

  #assertOpen(): void {
    if (this.#connection.closed) throw new XttpsError('SESSION_CLOSED', 'The connection has ended.')
  }

  #retryLater(identity: Identity, cause: XttpsError, pause: number): false {
    if (this.#connection.closed) return false
    this.#failed = { identity, pause, until: steadyClock() + Math.min(pause, RETRY.longest) }
    const message = `A connection was not renewed, and ends with its old certificate unless a later try succeeds. ${cause.message}`
    // By code, since the peer writes the message, and could make each one new.
    this.#connection.settings.warn(
      new XttpsError(cause.code, message, { cause, side: 'local' }),
      `renewal ${cause.code}`,
    )
    return false
  }

  #acknowledged(refusal: Refusal | undefined): void {
    if (!this.#acknowledgement) throw violation('it acknowledged a renewal that was never sent')
    this.#acknowledgement.resolve(refusal)
    this.#acknowledgement = undefined
  }

  #receivePart(bytes: Uint8Array, end: boolean): void {
    if (this.#judging) throw violation('it sent a renewal before its last one was acknowledged')
    const [parts, sender] = [this.#parts ?? new Writer(), peerOf(this.#role)]
    if (parts.length + bytes.length > MAX_RENEWAL_BYTES[sender]) {
      throw new XttpsError('LIMIT_EXCEEDED', `A ${sender}'s renewal may have ${MAX_RENEWAL_BYTES[sender]} bytes.`)
    }
    if (!this.#reservation.resize(parts.bytes(bytes).length)) throw overBudget()
    this.#parts = end ? undefined : parts
    if (end) void this.#judge(readRenewal({ keys: this.#keys, sender, number: this.#received.count++ }, parts.view()))
  }

  async #judge(renewal: Renewal): Promise<void> {
    this.#judging = true
    const judging = this.#received.rate.take() ? this.#connection.judgeRenewal(renewal) : Promise.reject(tooOften())
    const refusal = await judging.then(
      () => undefined,
      (cause) => asError(cause),
    )
    this.#judging = false
    this.#reservation.resize(0)
    if (this.#connection.closed) return
    if (refusal) this.#connection.refusedRenewal(refusal)
    this.#connection.writer.control({ kind: 'renewalAck', stream: 0, refusal })
  }
}

function tooOften(): XttpsError {
  return new XttpsError('OVERLOADED', `A connection takes ${RENEWALS_PER_MINUTE.judged} renewals in a minute.`)
}
