// Applies an endpoint's access file to each request, keeps it in force while the request runs, and tells what it decided.

import { XttpsError } from '../../crypto-core/error.ts'
import { pathOf } from '../../xssl/http/ambiguity.ts'
import { type NodeSocket, reset } from '../../xssl/http/reset.ts'
import { quote } from '../../xssl/json/text.ts'
import { contained } from '../../xssl/runtime/callbacks.ts'
import { type Cancel, every } from '../../xssl/runtime/timers.ts'
import { type Access, rulesOf } from '../access/access.ts'
import type { AccessRequest } from '../access/request.ts'
import type { RuleSet } from '../access/rule-set.ts'
import type { Peer } from '../transport/endpoint.ts'
import type { Exchange } from './exchange.ts'
import type { Caller, ServerSettings } from './options.ts'
import { SWEEP_INTERVAL } from './session-table.ts'

/** Stands for the rule of a request that the access file was asked about, and does not allow. */
export const NO_RULE = '(none)'

/** One request, as the access file and the admin page see it. */
export interface Call {
  readonly via: 'tunnel' | 'plain'
  readonly request: AccessRequest
  readonly caller: Caller
  peer: Peer | undefined
  /** The name of the rule that allows it, or `NO_RULE`. Undefined unless an access file was asked. */
  rule?: string | undefined
  /** Whether it runs only because the mode is `report`. */
  wouldBeRefused?: boolean | undefined
  /** Each endpoint that a decrypted request passes has a call of its own. Those share this. */
  readonly exchange?: Exchange
}

/** A plain request that is running, as Node's response or socket. */
export interface Closable {
  readonly destroyed: boolean
  /** Only a response has it. */
  readonly req?: { readonly httpVersion: string; readonly socket: NodeSocket | null }
  once(event: 'close', listener: () => void): unknown
  destroy(error?: Error): unknown
}

interface Endpoint {
  readonly settings: ServerSettings
  readonly observers: readonly ((error: XttpsError, caller: Caller) => void)[]
  judgeAgain(): void
  warnOf(cause: unknown): void
}

/** The query is left out, since it often holds secrets. */
export function methodAndPath(request: AccessRequest): { method: string; path: string } {
  return request === 'TCP' ? { method: request, path: '' } : { method: request.method, path: pathOf(request.path) }
}

/** A mere close would pass for the body's end in HTTP/1.0, which nginx speaks by default, and in HTTP/2. */
function cutOff(running: Closable): void {
  const { httpVersion, socket } = running.req ?? {}
  if (httpVersion === '1.0' && socket) reset(socket)
  running.destroy(httpVersion === '2.0' ? new XttpsError('PLAIN_REQUEST', 'The access file has changed.') : undefined)
}

export class AccessControl {
  /** Called for each request that has been answered. There is no status where it ended without an answer. */
  readonly observers: ((call: Call, status: number | undefined) => void)[] = []
  /** What a decrypted request asks for. The gateway replaces this, and gives nothing for a request that it judges later. */
  requestOf: (exchange: Exchange) => AccessRequest | undefined = (exchange) => {
    const { head } = exchange
    // Without `outerHeaders`, the app's headers are the peer's but for a few that no rule reads, and the dialled host.
    if (this.#endpoint.settings.outerHeaders.length === 0) return head
    return { method: head.method, path: head.path, headers: exchange.headers }
  }
  readonly #endpoint: Endpoint
  readonly #runningPlain = new Map<Closable, Call>()
  #stopPolling: Cancel | undefined
  #access: Access | undefined
  #rules: RuleSet | undefined

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint
  }

  get isSet(): boolean {
    return this.#endpoint.settings.access !== undefined
  }

  /** Whether requests need a `Call` at all. */
  get isInUse(): boolean {
    return this.isSet || this.observers.length > 0
  }

  /** Takes up the provider's current rules. It comes before `admits`, and rejects while the provider fails. */
  refresh(): Promise<void> | undefined {
    const access = this.#endpoint.settings.access?.polled(SWEEP_INTERVAL)
    if (access instanceof Promise) return access.then((value) => this.#apply(value))
    this.#apply(access)
    return undefined
  }

  /** For running requests, which go on under the last rules while the provider fails. */
  readonly poll = (): void => void this.refresh()?.catch(this.#endpoint.warnOf)

  /** Whether the call may run. Without an access file, that is true of every peer and of no plain caller. */
  admits(call: Call): boolean {
    if (!this.isSet) return call.via === 'tunnel'
    const before = call.rule
    call.rule = this.#rules?.allowing(call.peer, call.request)?.name ?? NO_RULE
    if (call.rule !== NO_RULE) return true
    const enforced = call.via === 'plain' || this.#access?.mode !== 'report'
    call.wouldBeRefused = !enforced
    if (enforced || before !== NO_RULE) this.#tell(call, enforced)
    return !enforced
  }

  /** Like `admits`, and the rules then stay with the request: it ends once they, or its peer's claims, no longer allow it. */
  admitsRunning(call: Call, exchange: Exchange): boolean {
    if (!this.admits(call)) return false
    if (this.isSet) exchange.passed((peer) => this.admits(Object.assign(call, { peer })), call.peer)
    return true
  }

  /** Ends an admitted plain request once the rules no longer allow it. */
  follow(call: Call, running: Closable): void {
    if (typeof this.#endpoint.settings.source.access !== 'function' || running.destroyed) return
    this.#runningPlain.set(running, call)
    this.#stopPolling ??= every(SWEEP_INTERVAL, () => this.#pollForPlain())
    running.once('close', () => this.#runningPlain.delete(running))
  }

  count(call: Call, status: number | undefined): void {
    for (const observe of this.observers) observe(call, status)
  }

  #apply(access: Access | undefined): void {
    if (access === this.#access) return
    this.#access = access
    this.#rules = rulesOf(access)
    this.#endpoint.judgeAgain()
    for (const [running, call] of this.#runningPlain) {
      if (this.admits(call)) continue
      this.#runningPlain.delete(running)
      cutOff(running)
    }
  }

  #pollForPlain(): void {
    this.poll()
    // Node 20 never closes a pipelined response whose caller has left.
    for (const running of this.#runningPlain.keys())
      if (running.req?.socket?.destroyed) this.#runningPlain.delete(running)
    if (this.#runningPlain.size > 0) return
    this.#stopPolling?.()
    this.#stopPolling = undefined
  }

  #tell({ via, peer, request, caller }: Call, enforced: boolean): void {
    const { settings, observers } = this.#endpoint
    const { method, path } = methodAndPath(request)
    const { onDeny } = settings.source
    if (onDeny) queueMicrotask(contained(() => onDeny({ ...caller, via, peer, method, path, enforced })))
    // Whoever turns a plain request away reports that as a refusal.
    if (via === 'plain') return
    const who = peer ? quote(peer.subject) : 'A client without a certificate'
    const error = new XttpsError(
      'PEER_FORBIDDEN',
      `${who} ${enforced ? 'is not' : 'would not be'} allowed to ${`${method} ${path && quote(path)}`.trim()} by the access file.`,
    )
    if (enforced) for (const observe of observers) observe(error, caller)
    else if (!onDeny) settings.warn(error, who)
  }
}
