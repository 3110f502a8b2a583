// Drives the client's handshake against a carrier, the providers and the verifier.

import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { solveWork, type Work } from '../../crypto-core/pow.ts'
import { quote } from '../../xssl/json/text.ts'
import { unlessAborted } from '../../xssl/runtime/abort.ts'
import { within } from '../../xssl/runtime/timers.ts'
import { type ExpectServerChain, type ExpectVerdict, startHandshake } from '../protocol/handshake/client.ts'
import { handshakeLine, sessionLine } from '../protocol/handshake/key-log.ts'
import { MAX_STAPLES_FIELD_BYTES, SMALL_MESSAGE } from '../protocol/limits.ts'
import { throwIfAlert } from '../protocol/wire/alert.ts'
import { decodeHpw } from '../protocol/wire/handshake.ts'
import { MessageType, typeOf } from '../protocol/wire/message.ts'
import { endingOf, noticeOf } from '../transport/ending.ts'
import { PeerGuard, verifyPeer } from '../transport/peer-guard.ts'
import type { Target } from '../transport/target.ts'
import type { EarlyWork } from './early-work.ts'
import { LiveSession } from './live-session.ts'
import type { ClientSettings, HandshakeStep } from './options.ts'
import { board, type Rider } from './rider.ts'
import type { Dialling } from './transport.ts'
import { suggestScheme } from './wrong-scheme.ts'

export type Dial = (target: Target, signal: AbortSignal) => Promise<Dialling>

/** Whom a client shakes hands with, and how. */
export interface Route {
  readonly settings: ClientSettings
  readonly target: Target
  readonly dial: Dial
  readonly earlyWork: EarlyWork
}

function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof XttpsError && error.code === code
}

/** Gives a session that the server has accepted. Those of the `riders` that fit have been sent in it. */
export async function shakeHands(
  { settings, target, dial, earlyWork }: Route,
  riders: Iterable<Rider>,
  signal: AbortSignal,
): Promise<LiveSession> {
  const { limits, keyLog } = settings
  const { host, port, origin } = target
  const began = performance.now()
  const report = (step: HandshakeStep['step'], size?: number): void =>
    settings.options.onHandshakeStep?.({ step, origin, size, elapsed: performance.now() - began })
  const inTime = <T>(what: string, work: Promise<T>): Promise<T> =>
    within(limits.handshakeTimeout, `${what} ${origin}`, work, signal)

  function connect(): Promise<Dialling> {
    const controller = new AbortController()
    const dialled = dial(target, controller.signal)
    return inTime('Connecting to', dialled).catch((error) => {
      controller.abort(error)
      dialled.then((late) => late.abandon()).catch(() => undefined)
      throw suggestScheme(error, target)
    })
  }

  const identity = await settings.identity?.fresh()
  const trust = await settings.trust.fresh()
  const notice = identity && noticeOf(endingOf(identity, trust), Date.now())
  // What has gone wrong already reaches the caller as an error.
  if (notice?.code === 'CERT_EXPIRING') settings.warn(notice)
  signal.throwIfAborted()
  let dialling = await connect()

  async function flight(sent: 'HPW' | 'HSK', message: Uint8Array): Promise<Uint8Array> {
    report(sent, message.length)
    const replying = dialling.exchange(message, limits.chainBytes + MAX_STAPLES_FIELD_BYTES + SMALL_MESSAGE)
    const reply = throwIfAlert(await inTime(`Waiting for the answer to ${sent} from`, replying))
    report(typeOf(reply) === MessageType.HSR ? 'HSR' : 'HPR', reply.length)
    return reply
  }

  /** A flood can crowd out a connection whose client is at work. The solution is as good on a new one. */
  async function submit(hsk: Uint8Array): Promise<Uint8Array> {
    const send = (): Promise<Uint8Array> => flight('HSK', hsk)
    try {
      return await send()
    } catch (error) {
      if (target.carrier === 'http' || !hasCode(error, 'CONNECTION_FAILED')) throw error
      dialling.abandon()
      dialling = await connect()
      // A spent solution shows that the first HSK arrived, so the break is the cause.
      return send().catch((again) => Promise.reject(hasCode(again, 'POW_SPENT') ? error : again))
    }
  }

  /** The short path, or the full one if the server answers with a challenge. */
  async function exchangeShares(): Promise<ExpectServerChain> {
    const solve = (work: Work): Promise<Uint8Array> => solveWork(work, { signal, timeout: limits.powTimeout })
    const unasked = startHandshake(settings.offer).early(
      earlyWork.puzzleFor(origin, settings.offer.maxBits),
      Date.now(),
    )
    const opened = unasked.solved(await solve(unasked.work))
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

  /** Sends HSF with the riders that fit, and waits for the verdict. */
  async function finish(session: LiveSession, expectVerdict: ExpectVerdict): Promise<void> {
    const { hsf, takesEarlyRequests } = expectVerdict
    let [size, provedUnrun] = [0, false]
    const judge = (verdict: Uint8Array): void => {
      const rejection = expectVerdict.open(throwIfAlert(verdict))
      size = verdict.length
      if (!rejection) return
      // On a connection, no record is read after a refusal.
      provedUnrun = target.carrier !== 'http' || rejection.neverStored
      report('verdict', size)
      throw rejection.error
    }
    report('HSF', hsf.length)
    signal.throwIfAborted()
    const aboard = takesEarlyRequests ? board(session, riders) : []
    try {
      await inTime('Waiting for verdict from', session.finishing.finish(hsf, judge))
      report('verdict', size)
    } catch (error) {
      for (const rider of aboard) {
        rider.response = undefined
        rider.mayHaveRun = session.finishing.sentEarly && !provedUnrun
      }
      throw error
    }
  }

  let session: LiveSession | undefined
  try {
    report('connect')
    const expectChain = await exchangeShares()
    const { terms } = expectChain
    const clockOffset = terms.serverTime - Date.now()
    const { acceptServer } = settings.options
    const name = acceptServer ? undefined : host
    const claim = { chain: terms.chain, staples: terms.staples, purpose: 'server', name } as const
    const server = await unlessAborted(verifyPeer(settings, claim, trust, expectChain.isSignedBy), signal)
    if (acceptServer && acceptServer(server) !== true) {
      const message = `${origin} is served by ${quote(server.subject)}, who is not the peer that was expected.`
      throw new XttpsError('CERT_NAME_MISMATCH', message, { side: 'peer' })
    }
    report('verify')

    const path = target.carrier === 'tcp' ? '' : settings.path
    const expectVerdict = await inTime('Signing for', expectChain.verified(server, { host, port, path }, identity))
    const { keys } = expectVerdict
    keyLog?.(sessionLine(keys))
    const guard = new PeerGuard(settings, claim, trust, server)
    session = new LiveSession(settings, target, { dialling, keys, terms, identity, clockOffset, guard })
    await finish(session, expectVerdict)
    session.open()
    return session
  } catch (error) {
    dialling.abandon()
    session?.end(new XttpsError('HANDSHAKE_FAILED', 'The handshake was not finished.'))
    throw error
  }
}
