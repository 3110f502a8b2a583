// Drives the server's handshake against the store, the providers and the verifier, for every carrier.
import { equalBytes } from '../../crypto-core/bytes.ts'
import { sha256 } from '../../crypto-core/digest.ts'
import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'
import { type Admitted, checkSolution, issueChallenge, keyIdOf } from '../protocol/handshake/challenge.ts'
import { checkEarlyShare, type EarlyAdmitted } from '../protocol/handshake/early-share.ts'
import { handshakeLine, sessionLine } from '../protocol/handshake/key-log.ts'
import { acceptHandshake, type ExpectClientChain } from '../protocol/handshake/server.ts'
import { encodeAllowances } from '../protocol/wire/extensions.ts'
import { encodeSession, type PendingState } from '../stores/stored-state.ts'
import { checkDialled } from './dialled.ts'
import type { OuterContext } from './dispatch.ts'
import type { ServerOptions } from './options.ts'
import type { Server } from './server.ts'
import type { ServerIdentity } from './server-identity.ts'
import { expired, ServerSession, shuttingDown } from './server-session.ts'
import { tooManySessions } from './session-table.ts'

/** A spent challenge is remembered a while past its expiry, since the clocks of instances differ. */
const CLOCK_MARGIN = 30_000
/** A spent HPW is remembered while its time could pass, so a generous `timestampTolerance` must not fill the store. */
const MAX_EARLY_TOLERANCE = 60_000

export function challengeLifetime({ settings: { limits } }: Server): number {
  return limits.powTimeout + limits.handshakeTimeout
}

type HandshakeEvent = Parameters<NonNullable<ServerOptions['onHandshake']>>[0]

export interface Accepted {
  hsr: Uint8Array
  pending: PendingState
  /** The identity that HSR shows. Another may be current by the time of HSF. */
  shown: ServerIdentity
}

/** Gives HSR on the short path, and otherwise HPR. */
export function answerHpw(server: Server, hpw: Uint8Array): Awaitable<Accepted | Uint8Array> {
  const { settings } = server
  const { difficulty } = settings
  difficulty.count()
  const puzzle = { algorithm: settings.powAlgorithm, bits: difficulty.bits() }
  const challenge = (): Uint8Array =>
    issueChallenge(hpw, settings, settings.store.challengeKeys[0] as Uint8Array, {
      ...puzzle,
      expiresAt: Date.now() + challengeLifetime(server),
    })
  if (!settings.shortHandshake || !difficulty.isCalm()) return challenge()
  const tolerance = Math.min(settings.limits.timestampTolerance, MAX_EARLY_TOLERANCE)
  const early = checkEarlyShare(hpw, settings, puzzle, { now: Date.now(), tolerance })
  if (!early || !difficulty.takeToken()) return challenge()
  return spendEarly(server, early, tolerance).then<Accepted | Uint8Array>((fresh) => {
    if (fresh) return accept(server, early)
    difficulty.returnToken()
    return challenge()
  })
}

/** True if the HPW is new. If the store fails, that is unknown, so the client is challenged. */
function spendEarly(server: Server, { digest, time }: EarlyAdmitted, tolerance: number): Promise<boolean> {
  const age = Date.now() - time
  const lifetime = tolerance - age + CLOCK_MARGIN
  return server.withStore((store) => store.spendChallenge(toHex(digest), lifetime, Math.max(0, age))).catch(() => false)
}

export async function answerHsk(server: Server, hsk: Uint8Array): Promise<Accepted> {
  const { settings } = server
  const solved = checkSolution(hsk, settings, settings.store.challengeKeys, Date.now())
  const left = solved.hpr.expiresAt - Date.now()
  const age = challengeLifetime(server) - left
  if (!(await server.withStore((store) => store.spendChallenge(toHex(solved.hpr.nonce), left + CLOCK_MARGIN, age)))) {
    throw new XttpsError('POW_SPENT', 'The proof of work was used before.')
  }
  return accept(server, solved)
}

async function accept(server: Server, admitted: Admitted): Promise<Accepted> {
  const { settings } = server
  const { limits } = settings
  settings.difficulty.solved()
  const { identity } = await server.current()
  const staples = await identity.staples()
  const serverTime = Date.now()
  const terms = {
    serverTime,
    validUntil: Math.min(serverTime + limits.sessionLifetime, identity.ending.at),
    idleTimeout: limits.idleTimeout,
    packet: limits.packet,
    streams: limits.streams,
    needsCertificate: settings.needsCertificate,
    chain: identity.chain,
    staples,
  }
  const keyId = keyIdOf(settings.store.challengeKeys[0] as Uint8Array)
  const allowed = settings.shortHandshake ? encodeAllowances(limits.chainBytes, keyId) : undefined
  const accepting = acceptHandshake(admitted, identity.provided.signer, terms, allowed)
  const { hsr, next } = await server.withTimeout("The identity's signer", accepting)
  settings.keyLog?.(handshakeLine(admitted.hpw.shareDigest, next.keys))
  return { hsr, shown: identity, pending: { ...next, service: identity.service, stapled: sha256(staples) } }
}

/** The current staples, if they are those that the client got in HSR. */
function alreadyStapled(identity: ServerIdentity, { stapled }: PendingState): Uint8Array | undefined {
  const staples = identity.staples()
  return staples instanceof Uint8Array && stapled && equalBytes(sha256(staples), stapled) ? staples : undefined
}

/** Decides on an authenticated HSF whose pending state the caller has consumed. Never rejects. */
export async function answerHsf(
  server: Server,
  finish: ExpectClientChain,
  pending: PendingState,
  { caller, port }: OuterContext,
  shown?: ServerIdentity,
): Promise<{ verdict: Uint8Array; session?: ServerSession }> {
  let mayBeStored = false
  try {
    const { identity, trust } = await server.current()
    if (!equalBytes(pending.service, identity.service)) throw expired()
    checkDialled(finish.terms, identity.leaf, server.settings)
    const guard = await server.authenticate(finish.terms, trust, finish.isSignedBy)
    const objection = identity.objection()
    if (objection) throw objection
    const keys = finish.verified(guard?.peer)
    const { service, validUntil } = pending
    const state = { keys, client: finish.terms, service, createdAt: Date.now(), validUntil }
    const session = new ServerSession({
      state,
      carrier: caller.carrier,
      port,
      guard,
      identity,
      shown,
      stapled: alreadyStapled(identity, pending),
      budget: server.settings.budget,
    })
    await askHook(server, { ...caller, session: session.info() })
    if (server.isDraining(port)) throw shuttingDown()
    if (session.carrier === 'http') {
      // From here on, another instance may find the session and run an early request in it.
      mayBeStored = true
      mayBeStored = await store(server, session)
      if (!mayBeStored) throw tooManySessions()
    }
    await register(server, session)
    server.settings.difficulty.finished()
    server.settings.keyLog?.(sessionLine(keys))
    return { verdict: finish.verdict(), session }
  } catch (cause) {
    const error = server.refused(cause, caller)
    return {
      verdict: mayBeStored
        ? finish.verdict(asInconclusive(error))
        : finish.verdict(error, server.settings.shortHandshake),
    }
  }
}

/** Rejects unless the operator's `onHandshake` lets the client in. */
export async function askHook(server: Server, event: HandshakeEvent): Promise<void> {
  const verdict = server.settings.source.onHandshake?.(event)
  if ((await server.withTimeout('The `onHandshake` hook', verdict)) === false) {
    throw new XttpsError('REFUSED', "The server's own rules refused this client.")
  }
}

/** Clients take some codes as proof that no session was stored. A custom store or `keyLog` can throw any, so those are hidden. */
function asInconclusive(error: XttpsError): XttpsError {
  return ['OVERLOADED', 'STORE_UNAVAILABLE'].includes(error.code) ? error : new XttpsError('INTERNAL', error.message)
}

function store(server: Server, { id, owner, state }: ServerSession): Promise<boolean> {
  const { idleTimeout, sessions: limit } = server.settings.limits
  const options = { owner, idleTimeout, limit, ownerLimit: server.table.ownerLimit(owner) }
  return server.withStore((store) => store.createSession(id, encodeSession(state), options))
}

async function register(server: Server, session: ServerSession): Promise<void> {
  // The server began to close while the store worked. The session stays in the store, for other instances to adopt.
  if (server.closing) return
  try {
    // A request may have arrived in another POST meanwhile, and adopted the session from the store.
    if (!server.table.get(session.id)) server.table.add(session)
  } catch (error) {
    if (session.carrier === 'http') await server.withStore((store) => store.deleteSession(session.id))
    throw error
  }
}
