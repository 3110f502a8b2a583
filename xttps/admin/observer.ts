// Reads what servers hold anyway, when somebody asks. Only requests, refusals and ends are noted as they happen.

import type { XttpsError } from '../../crypto-core/error.ts'
import type { Certificate } from '../../xssl/certificate/types.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import type { Call } from '../server/access-control.ts'
import type { Caller } from '../server/options.ts'
import { type Readiness, readinessOf } from '../server/readiness.ts'
import type { Server } from '../server/server.ts'
import { isPassing, type ServerSession } from '../server/server-session.ts'
import { commonPeer } from '../transport/common-peer.ts'
import type { Peer } from '../transport/endpoint.ts'
import { Calls } from './calls.ts'
import { Recent } from './recent.ts'

export const MAX_REFUSALS = 100
export const MAX_CUT_OFFS = 100
export const MAX_ORDINARY_ENDS = 20
export const MAX_MESSAGE = 400
const MAX_ADDRESS = 64
/** A session was closed, grew old, or lost its connection. Any other end is a judgment on a peer or on what it sent. */
const ORDINARY_ENDS = ['SESSION_CLOSED', 'SESSION_EXPIRED', 'CONNECTION_FAILED', 'TIMEOUT']

export interface Refusal {
  code: string
  message: string
  carrier: string
  address: string
}

export interface SessionEnd {
  subject: string | undefined
  serial: string | undefined
  carrier: string
  code: string
  message: string
}

/** Why the program around the servers is not ready, which they cannot know. */
export type OuterFault = () => Promise<XttpsError | undefined>

export class Observer {
  readonly servers: readonly Server[]
  readonly calls = new Calls()
  readonly refusalsByCode = new Map<string, number>()
  readonly refusals = new Recent<Refusal>(MAX_REFUSALS)
  /** Kept apart, so that peers that come and go do not push out one that was cut off. */
  readonly cutOffs = new Recent<SessionEnd>(MAX_CUT_OFFS)
  readonly ordinaryEnds = new Recent<SessionEnd>(MAX_ORDINARY_ENDS)
  cutOffCount = 0
  readonly #counted = new WeakSet<object>()
  readonly #outerFault: OuterFault | undefined

  constructor(servers: readonly Server[], outerFault?: OuterFault) {
    this.servers = servers
    this.#outerFault = outerFault
    for (const server of servers) {
      server.observers.push((error, caller) => this.#note(error, caller))
      server.endObservers.push((session, error) => this.#noteEnd(session, error))
      server.access.observers.push((call, status) => this.#noteCall(call, status))
    }
  }

  /** This instance's, with those of other endpoints whose requests are passing through. No store is asked. */
  sessions(): ServerSession[] {
    const held = this.servers.flatMap(({ table, revalidations }) => [
      ...table.all(),
      ...[...revalidations].flatMap(([session, revalidation]) => (isPassing(session, revalidation) ? [session] : [])),
    ])
    return [...new Set(held)]
  }

  /** What the observed endpoints grant the peer of one of their sessions. */
  peerOf(session: ServerSession): Peer | undefined {
    const revalidations = this.servers.flatMap(({ revalidations }) => revalidations.get(session) ?? [])
    const passing = revalidations.filter((revalidation) => isPassing(session, revalidation))
    return passing.reduce((peer, revalidation) => commonPeer(peer, revalidation.peer), session.peer)
  }

  /** That of the server which is worst off, with its certificate. */
  async readiness(): Promise<Readiness & { leaf: Certificate | undefined; server: Server }> {
    const each = await Promise.all(this.servers.map(async (server) => ({ server, ...(await readinessOf(server)) })))
    const soonest = each.reduce((one, other) => (Number(other.expiresAt) < Number(one.expiresAt) ? other : one))
    const { server, ...worst } = each.find(({ ready }) => !ready) ?? soonest
    const fault = await this.#outerFault?.()
    const problem = fault ?? worst.problem ?? each.find((one) => one.problem)?.problem
    const identity = worst.expiresAt === undefined ? undefined : await server.recentIdentity().catch(ignore)
    return { ...worst, ready: worst.ready && !fault, problem, leaf: identity?.leaf, server }
  }

  /** A request that passes several of these endpoints counts once. The innermost answers first, and names its rule. */
  #noteCall(call: Call, status: number | undefined): void {
    if (call.exchange && this.servers.length > 1) {
      if (this.#counted.has(call.exchange)) return
      this.#counted.add(call.exchange)
    }
    this.calls.note(call, status)
  }

  #note({ code, message }: XttpsError, { carrier, remoteAddress = '' }: Caller): void {
    this.refusalsByCode.set(code, (this.refusalsByCode.get(code) ?? 0) + 1)
    const address = remoteAddress.slice(0, MAX_ADDRESS)
    this.refusals.add({ code, message: message.slice(0, MAX_MESSAGE), carrier, address })
  }

  #noteEnd(session: ServerSession, { code, message }: XttpsError): void {
    // A session may rest on several of these endpoints, which then all report its end.
    if (this.#counted.has(session)) return
    const isOrdinary = ORDINARY_ENDS.includes(code)
    this.#counted.add(session)
    if (!isOrdinary) this.cutOffCount++
    const { peer, carrier } = session
    const ends = isOrdinary ? this.ordinaryEnds : this.cutOffs
    ends.add({ subject: peer?.subject, serial: peer?.serial, carrier, code, message: message.slice(0, MAX_MESSAGE) })
  }
}
