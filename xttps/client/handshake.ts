// Drives the client's handshake against a carrier, the providers and the verifier.

import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { solveWork, type Work } from '../../crypto-core/pow.ts'
import { unlessAborted } from '../../xssl/runtime/abort.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { callNow } from '../../xssl/runtime/callbacks.ts'
import { within } from '../../xssl/runtime/timers.ts'
import { type ExpectServerChain, startHandshake } from '../protocol/handshake/client.ts'
import { handshakeLine, sessionLine } from '../protocol/handshake/key-log.ts'
import { MAX_STAPLES_FIELD_BYTES, SMALL_MESSAGE } from '../protocol/limits.ts'
import { throwIfAlert } from '../protocol/wire/alert.ts'
import { decodeHpw } from '../protocol/wire/handshake.ts'
import { MessageType, typeOf } from '../protocol/wire/message.ts'
import { endingOf, noticeOf } from '../transport/ending.ts'
import { PeerGuard, verifyPeer } from '../transport/peer-guard.ts'
import type { Target } from '../transport/target.ts'
import type { IncomingResponse, OutgoingRequest } from './call.ts'
import { type EarlyRequests, sealEarlyRequests } from './early-request.ts'
import type { EarlyWork } from './early-work.ts'
import { LiveSession } from './live-session.ts'
import type { ClientSettings, HandshakeStep } from './options.ts'
import { asSilence } from './resending.ts'
import { checkAccepted } from './server-checks.ts'
import type { Dialling, Failed, FinishOutcome, LastFlight } from './transport.ts'
import { suggestScheme } from './wrong-scheme.ts'

export type Dial = (target: Target, signal: AbortSignal) => Promise<Dialling>

/** Whom a client shakes hands with, and how. */
export interface Destination {
  readonly settings: ClientSettings
  readonly target: Target
  readonly dial: Dial
  readonly earlyWork: EarlyWork
}

/** What a request has after waiting for a session. Only an early request is ever `answered` or `unknown`. */
export type Outcome =
  | { readonly kind: 'unsent'; readonly session: LiveSession }
  | { readonly kind: 'answered'; readonly session: LiveSession; readonly response: Promise<IncomingResponse> }
  | Failed

export interface Handshake {
  readonly result: { readonly kind: 'answered'; readonly session: LiveSession } | Failed
  readonly early?: EarlyRequests | undefined
}

/** What a handshake means for one of the requests that waited for it. */
export function outcomeFor({ result, early }: Handshake, request: OutgoingRequest | undefined): Outcome {
  const response = request && early?.get(request)
  if (result.kind === 'answered') return response ? { ...result, response } : { ...result, kind: 'unsent' }
  return response ? result : { ...result, kind: 'did not run' }
}

function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof XttpsError && error.code === code
}

/** The `waiting` requests that fit leave with HSF. It rejects only if it cannot connect, when nothing has been sent. */
export async function shakeHands(
  { settings, target, dial, earlyWork }: Destination,
  waiting: Iterable<OutgoingRequest>,
  signal: AbortSignal,
): Promise<Handshake> {
  const { limits, keyLog } = settings
  const { host, port, origin } = target
  const began = performance.now()
  const { acceptServer } = settings.options
  const onHandshakeStep = settings.options.onHandshakeStep?.bind(settings.options)
  const report = (step: HandshakeStep['step'], size?: number): unknown =>
    onHandshakeStep &&
    callNow('onHandshakeStep', onHandshakeStep, { step, origin, size, elapsed: performance.now() - began })
  const inTime = <T>(what: string, work: Promise<T>): Promise<T> =>
    within(limits.handshakeTimeout, `${what} ${origin}`, work, signal)
  const answered = <T>(what: string, work: Promise<T>): Promise<T> =>
    inTime(what, work).catch((error) => Promise.reject(asSilence(error)))

  function connect(): Promise<Dialling> {
    const controller = new AbortController()
    const dialled = dial(target, controller.signal)
    return answered('Connecting to', dialled).catch((error) => {
      controller.abort(error)
      dialled.then((late) => late.abandon()).catch(ignore)
      throw suggestScheme(error, target)
    })
  }

  const identity = await settings.identity?.fresh()
  const trust = await settings.trust.fresh()
  const notice = identity && noticeOf(endingOf(identity, trust), Date.now())
  // Only a coming expiry needs a warning. A certificate that has ended fails the handshake with an error.
  if (notice?.code === 'CERT_EXPIRING') settings.warn(notice)
  signal.throwIfAborted()
  let dialling = await connect()

  async function flight(sent: 'HPW' | 'HSK', message: Uint8Array): Promise<Uint8Array> {
    report(sent, message.length)
    const replying = dialling.exchange(message, limits.chainBytes + MAX_STAPLES_FIELD_BYTES + SMALL_MESSAGE)
    const reply = throwIfAlert(await answered(`Waiting for the answer to ${sent} from`, replying))
    report(typeOf(reply) === MessageType.HSR ? 'HSR' : 'HPR', reply.length)
    return reply
  }

  /** A flooded server may drop the connection while we solve its puzzle. The solution is valid on a new one too. */
  async function submit(hsk: Uint8Array): Promise<Uint8Array> {
    const send = (): Promise<Uint8Array> => flight('HSK', hsk)
    try {
      return await send()
    } catch (error) {
      if (target.carrier === 'http' || !hasCode(error, 'CONNECTION_FAILED')) throw error
      dialling.abandon()
      dialling = await connect()
      // POW_SPENT shows that the first HSK did arrive, so report the broken connection.
      return send().catch((again) => Promise.reject(hasCode(again, 'POW_SPENT') ? error : again))
    }
  }

  /** The short path, or the full one if the server answers with a challenge. */
  async function exchangeShares(): Promise<ExpectServerChain> {
    const solve = (work: Work): Promise<Uint8Array> => solveWork(work, { signal, timeout: limits.powTimeout })
    const opening = startHandshake(settings.offer).early(
      earlyWork.puzzleFor(origin, settings.offer.maxBits),
      Date.now(),
    )
    const opened = opening.solved(await solve(opening.work))
    const logged = (expectChain: ExpectServerChain): ExpectServerChain => {
      keyLog?.(handshakeLine(decodeHpw(opened.hpw).shareDigest, expectChain.keys))
      return expectChain
    }
    const answer = await flight('HPW', opened.hpw).catch((error) => Promise.reject(suggestScheme(error, target)))
    if (typeOf(answer) === MessageType.HSR) return logged(opened.receiveAccept(answer))
    const expectProof = opened.receive(answer)
    earlyWork.challenged(origin, expectProof.work)
    const expectAccept = expectProof.solved(await solve(expectProof.work))
    report('work', expectProof.work.bits)
    return logged(expectAccept.receive(await submit(expectAccept.hsk)))
  }

  let session: LiveSession | undefined
  let early: EarlyRequests | undefined
  let finished: FinishOutcome | undefined
  try {
    report('connect')
    const expectChain = await exchangeShares()
    const { terms } = expectChain
    const clockOffset = terms.serverTime - Date.now()
    const name = acceptServer ? undefined : host
    const claim = { chain: terms.chain, staples: terms.staples, purpose: 'server', name } as const
    const server = await unlessAborted(verifyPeer(settings, claim, trust, expectChain.isSignedBy), signal)
    checkAccepted(settings, target, server)
    report('verify')

    const path = target.carrier === 'tcp' ? '' : settings.path
    const expectVerdict = await inTime('Signing for', expectChain.verified(server, { host, port, path }, identity))
    const { keys } = expectVerdict
    keyLog?.(sessionLine(keys))
    const guard = new PeerGuard(settings, claim, trust, server)
    session = new LiveSession(settings, target, { dialling, keys, terms, identity, clockOffset, guard })

    const { hsf } = expectVerdict
    let verdictSize = 0
    const openVerdict: LastFlight['openVerdict'] = (message) => {
      const rejection = expectVerdict.open(throwIfAlert(message))
      verdictSize = message.length
      return rejection
    }
    report('HSF', hsf.length)
    signal.throwIfAborted()
    if (expectVerdict.takesEarlyRequests) early = sealEarlyRequests(session, waiting)
    const awaitVerdict: LastFlight['inTime'] = (work) => answered('Waiting for verdict from', work)
    finished = await session.finishing.finish({ hsf, openVerdict, inTime: awaitVerdict })
    if (finished.kind === 'answered' || verdictSize > 0) report('verdict', verdictSize)
    if (finished.kind !== 'answered') throw finished.error
    session.open()
    return { result: { kind: 'answered', session }, early }
  } catch (error) {
    dialling.abandon()
    session?.end(new XttpsError('HANDSHAKE_FAILED', 'The handshake was not finished.'))
    // Only the carrier can tell that early requests did not run.
    return { result: { kind: finished?.kind === 'did not run' ? 'did not run' : 'unknown', error }, early }
  }
}
