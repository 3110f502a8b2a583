import { platform } from '#platform'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Mailbox } from '../../xssl/runtime/request-scope.ts'
import { type Cancel, later, within } from '../../xssl/runtime/timers.ts'
import { packetId } from '../protocol/handshake/key-schedule.ts'
import {
  type HeaderList,
  type RequestHead,
  type ResponseHead,
  requestHeadSize,
  statedLength,
  withoutHeaders,
} from '../protocol/wire/heads.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import type { Outbox } from '../transport/body/outbox.ts'
import { type MemoryReservation, OverBudget } from '../transport/budget.ts'
import { commonPeer, hasLostClaims, withinClaims } from '../transport/common-peer.ts'
import type { Peer } from '../transport/endpoint.ts'
import type { PeerGuard, Predecessor } from '../transport/peer-guard.ts'
import { withOuterHeaders } from './outer-headers.ts'
import { forbidden, PassedRules, type Rule } from './passed-rules.ts'
import { chainCost, type Revalidation, type ServerSession } from './server-session.ts'

/** How a carrier takes the answer to one request. */
export interface Responder {
  /** Runs a task in the outer request that owns the carrier. */
  readonly post: Mailbox
  /** Throws, having sent nothing, if the head is too large or the body cannot be kept. */
  respond(head: ResponseHead, body: Outbox | undefined): void
  reset(error: XttpsError, mayHaveExecuted: boolean): void
  /** Like `reset`, for a request whose route may still be at work. */
  refuse(error: XttpsError): void
  /** The signal of the outer request, where there is one. */
  outerSignal?(): AbortSignal
}

/** These describe a connection that the inner request does not have, or are set from authenticated state. */
const DROPPED_HEADERS = ['host', 'connection', 'keep-alive', 'transfer-encoding', 'upgrade']

/** Roughly what a running request holds, beside its head and its bodies. */
const EXCHANGE_COST = 4096
/** A route may never answer a request that was abandoned, so that request stops counting after this many milliseconds. */
export const ABANDONED_FOR = 30_000
/** A request runs on while its rules are asked again. Where its peer's claims have changed, it does so for this long at most. */
const STALE_CLAIMS_FOR = 1000
const NO_REVALIDATIONS: readonly Revalidation[] = []

/** One authenticated request on its way through the app. */
export class Exchange {
  readonly session: ServerSession
  /** The request number over HTTP, and the stream otherwise. */
  readonly number: number
  readonly head: RequestHead
  readonly inbox: Inbox
  readonly responder: Responder
  /** Made by `passed`, since most requests meet no rule. */
  rules: PassedRules | undefined
  request: Request | undefined
  /** Whether the app has been given it. Until then, a refusal can say that it did not run. */
  dispatched = false
  readonly #reservations: MemoryReservation[] = []
  #revalidations = NO_REVALIDATIONS
  #headers: HeaderList | undefined
  /** What its peer was granted when it came in, or just after the last renewal. A new trust may have taken some since. */
  #admitted: Peer | undefined
  /** What its peer was granted before the last renewal. */
  #held: Peer | undefined
  /** Once it has lost a claim: for each endpoint's guard, what ends the watch on the chain that granted the claim. */
  #predecessors: Map<PeerGuard, Cancel> | undefined
  #left = false
  #wasCut = false
  #cancelGiveUp: Cancel | undefined
  #controller: AbortController | undefined
  #abortReason: XttpsError | undefined

  constructor(session: ServerSession, number: number, head: RequestHead, inbox: Inbox, responder: Responder) {
    this.session = session
    this.number = number
    this.head = head
    this.inbox = inbox
    this.responder = responder
    this.#admitted = session.peer
    session.exchanges.add(this)
    // Routes whose bodies came in one record must not go on in one task, where their steps would alternate.
    inbox.defer = platform.defer
    this.reserve().resize(EXCHANGE_COST + requestHeadSize(head))
    if (inbox.open || inbox.buffered > 0) inbox.reservation = this.reserve()
    inbox.reservation?.resize(inbox.buffered)
    inbox.expectLength(statedLength(head.headers))
  }

  /** Never cached: a change of trust or a renewal may take roles away at any time. */
  get peer(): Peer | undefined {
    return withinClaims(this.#held, this.#granted)
  }

  get revalidations(): readonly Revalidation[] {
    return this.#revalidations
  }

  /** What every endpoint that the request has passed grants. */
  get #granted(): Peer | undefined {
    let { peer } = this.session
    for (const revalidation of this.#revalidations) peer = commonPeer(peer, revalidation.peer)
    return peer
  }

  /** Joined as text, so that a path of `//host/x` stays a path. */
  get url(): string {
    return `https://${this.session.authority}${this.head.path}`
  }

  /** As the app gets them. */
  get headers(): HeaderList {
    this.#headers ??= withoutHeaders(this.head.headers, DROPPED_HEADERS, ['host', this.session.authority])
    return this.#headers
  }

  takeOuterHeaders(names: readonly string[], outer: Request | undefined): void {
    this.#headers = withOuterHeaders(this.headers, names, outer)
  }

  /** As over plain HTTP, every method but GET and HEAD has a body, even an empty one. */
  get hasBody(): boolean {
    const { method } = this.head
    return method !== 'GET' && !/^(?:get|head)$/i.test(method)
  }

  get packetId(): string {
    return packetId(this.session.state.keys.connectionId, this.number)
  }

  get abortReason(): XttpsError | undefined {
    return this.#abortReason
  }

  /** Made on first use: most routes never look at it. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController()
      if (this.#abortReason) this.#controller.abort(this.#abortReason)
      const outer = this.responder.outerSignal?.()
      if (outer?.aborted) this.abort(clientLeft())
      // This signal is the request's own. `onAbort` would put each in its table of shared ones, which slows collections.
      outer?.addEventListener('abort', () => this.abort(clientLeft()), { once: true })
    }
    return this.#controller.signal
  }

  /** From here on, the request also rests on this endpoint's verdict. */
  restOn(revalidation: Revalidation): void {
    this.#revalidations = [...this.#revalidations, revalidation]
    this.#admitted = this.peer
  }

  /** From here on, the request ends when this rule stops holding. `peer` is what the rule has just accepted. */
  passed(rule: Rule, peer: Peer | undefined): void {
    this.rules ??= new PassedRules()
    this.rules.add(rule, peer)
  }

  /**
   * A guard has replaced the peer's chain. From here on the request gains no claim beyond those that it `held`. If it has
   * lost one, it also ends with the old chain: a handler or an upstream may have let it in for that claim, and asks no more.
   */
  renewed(held: Peer | undefined, guard: PeerGuard, predecessor: Predecessor): void {
    this.#held = held
    if (hasLostClaims([this.#admitted, held], this.peer)) this.#predecessors ??= new Map()
    this.#admitted = this.peer
    if (!this.#predecessors || this.#predecessors.has(guard)) return
    const stop = predecessor.watch((error) => this.cut(error))
    this.#predecessors.set(guard, stop)
    this.reserve().resize(chainCost(predecessor.chain))
  }

  /** Ends the request unless its rules still hold for what its peer is granted now. Any request may call this. */
  judgeAgain(timeout: number): void {
    const { rules } = this
    if (this.#abortReason || !rules?.areDue(this.peer)) return
    const limit = rules.restOn(this.peer) ? timeout : Math.min(timeout, STALE_CLAIMS_FOR)
    this.responder.post(() =>
      this.#ask(rules, limit).then(
        (hold) => hold || this.responder.refuse(forbidden()),
        (cause) => this.responder.refuse(ruleFailed(cause)),
      ),
    )
  }

  /**
   * For a guard, as its last step: whether the request may go on to its route. While a rule took its time, the peer may
   * have lost a claim, or its session. Rejects if a rule fails.
   */
  async mayGoOn(timeout: number): Promise<boolean> {
    const { rules } = this
    while (!this.#wasCut && !this.session.ended) {
      if (!rules || rules.holdFor(this.peer)) return true
      if (!(await this.#ask(rules, timeout))) return false
    }
    return false
  }

  #ask(rules: PassedRules, timeout: number): Promise<boolean> {
    const granted = this.#granted
    const asking = rules.allHold(withinClaims(this.#held, granted), granted)
    return within(timeout, 'A rule of a running request', asking, undefined, 'INTERNAL')
  }

  /** A reservation that lasts no longer than the request. */
  reserve(): MemoryReservation {
    const reservation = this.session.reservation.another()
    if (this.#left) reservation.close()
    else this.#reservations.push(reservation)
    return reservation
  }

  /** The request no longer counts against its session. */
  leave(): void {
    this.#left = true
    this.#cancelGiveUp?.()
    this.#releasePredecessors()
    this.session.exchanges.delete(this)
    for (const reservation of this.#reservations) reservation.close()
  }

  /** Its session is over. A body that arrived whole stays readable, so only that counts on, until it is read or given up. */
  release(): void {
    this.#releasePredecessors()
    for (const reservation of this.#reservations) if (reservation !== this.inbox.reservation) reservation.close()
  }

  #releasePredecessors(): void {
    if (this.#predecessors) for (const stop of this.#predecessors.values()) stop()
  }

  cut(reason: XttpsError): void {
    this.#wasCut = true
    this.responder.post(() => this.responder.refuse(reason))
  }

  abort(reason: XttpsError): void {
    if (this.#abortReason) return
    this.#abortReason = reason
    if (!this.#left) this.#cancelGiveUp = later(ABANDONED_FOR, () => this.responder.reset(reason, this.dispatched))
    this.inbox.fail(reason)
    this.#controller?.abort(reason)
  }
}

export function clientLeft(): XttpsError {
  return new XttpsError('STREAM_RESET', 'The client abandoned the request.')
}

/** A rule that cannot say has not said no, so the client is not told that it is unwelcome. */
function ruleFailed(cause: unknown): XttpsError {
  console.error(cause)
  return new XttpsError('INTERNAL', 'A rule failed when it was judged again.', { cause })
}

/** The cause is for the server's log. The client learns only that the body is incomplete. */
export function bodyFailed(cause: unknown): XttpsError {
  if (cause instanceof OverBudget) return cause
  console.error(cause)
  return new XttpsError('STREAM_RESET', 'The response body failed on the server before its end.', { cause })
}
