// Drives the client's handshake against a carrier, the providers and the verifier.
import { XttpsError } from '../../crypto-core/error.ts'
import { solveWork } from '../../crypto-core/pow.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { quote } from '../../xssl/json/text.ts'
import { unlessAborted, within } from '../async.ts'
import { startHandshake } from '../handshake/client.ts'
import { handshakeLine, sessionLine } from '../handshake/key-log.ts'
import type { SessionKeys } from '../handshake/key-schedule.ts'
import { MAX_STAPLES, SMALL_MESSAGE } from '../limits.ts'
import { PeerGuard, verifyPeer } from '../session/peer-guard.ts'
import { throwIfAlert } from '../wire/alert.ts'
import { decodeHpw } from '../wire/handshake.ts'
import type { ServerTerms } from '../wire/terms.ts'
import type { ClientSettings, HandshakeStep } from './options.ts'
import type { Target } from './target.ts'
import type { Dialling } from './transport.ts'

export type Dial = (target: Target, signal: AbortSignal) => Promise<Dialling>

export interface Established {
  dialling: Dialling
  keys: SessionKeys
  terms: Pick<ServerTerms, 'validUntil' | 'idleTimeout' | 'streams'>
  guard: PeerGuard
  identity: Identity | undefined
  /** The server's clock minus ours. It corrects request timestamps and the session's own times, and nothing else. */
  clockOffset: number
}

export async function shakeHands(
  settings: ClientSettings,
  target: Target,
  dial: Dial,
  signal: AbortSignal,
): Promise<Established> {
  const { limits, keyLog } = settings
  const { host, port, origin } = target
  const began = performance.now()
  const report = (step: HandshakeStep['step'], size?: number): void =>
    settings.options.onHandshakeStep?.({ step, origin, size, elapsed: performance.now() - began })
  const inTime = <T>(what: string, work: Promise<T>): Promise<T> =>
    within(limits.handshakeTimeout, `${what} ${origin}`, work, signal)

  const identity = await settings.identity?.fresh()
  const trust = await settings.trust.fresh()
  const dialled = dial(target, signal)
  const dialling = await inTime('Connecting to', dialled).catch((error) => {
    dialled.then((late) => late.abandon()).catch(() => undefined)
    throw error
  })
  report('connect')

  type Step = HandshakeStep['step']
  async function flight(sent: Step, message: Uint8Array, awaited: Step, limit: number): Promise<Uint8Array> {
    const replying = dialling.exchange(message, limit)
    report(sent, message.length)
    const reply = throwIfAlert(await inTime(`Waiting for ${awaited} from`, replying))
    report(awaited, reply.length)
    return reply
  }

  try {
    const expectChallenge = startHandshake(settings.offer)
    const expectProof = expectChallenge.receive(await flight('HPW', expectChallenge.hpw, 'HPR', SMALL_MESSAGE))
    const expectAccept = expectProof.solved(await solveWork(expectProof.work, { signal, timeout: limits.powTimeout }))
    report('work', expectProof.work.bits)

    const hsr = await flight('HSK', expectAccept.hsk, 'HSR', limits.chainBytes + MAX_STAPLES + SMALL_MESSAGE)
    const expectChain = expectAccept.receive(hsr)
    const { terms } = expectChain
    const clockOffset = terms.serverTime - Date.now()
    keyLog?.(handshakeLine(decodeHpw(expectChallenge.hpw).shareDigest, expectChain.keys))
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
    const expectVerdict = await expectChain.verified(server, { host, port, path }, identity)
    const keys = expectVerdict.receive(await flight('HSF', expectVerdict.hsf, 'verdict', SMALL_MESSAGE))
    keyLog?.(sessionLine(keys))
    return { dialling, keys, terms, identity, clockOffset, guard: new PeerGuard(settings, claim, trust, server) }
  } catch (error) {
    dialling.abandon()
    throw error
  }
}
