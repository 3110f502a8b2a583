// Replay and tampering: what somebody on the path could try.
import type { ErrorCode } from '../../../crypto-core/error.ts'
import { decodeHsf } from '../../protocol/wire/handshake.ts'
import { MessageType, typeOf } from '../../protocol/wire/message.ts'
import { NO_BYTES } from '../../transport/body/outbox.ts'
import { type Check, caution, fail, mustRefuse, pass, skip } from './finding.ts'
import { failureOf, type Greeting, type ProbeSession } from './probe.ts'

/** A server may answer a bad record on a connection by just closing it. */
const BAD_RECORD: readonly ErrorCode[] = ['RECORD_INVALID', 'CONNECTION_FAILED']
/** Behind a balancer, each copy may meet another instance. */
const COPIES = 3
const LENGTH_OF_EXTENSIONS = 2
const OPEN_FIRST =
  'Whatever answers here does not authenticate what it gets. Take it out of service; see docs/design/protocol.md, "Records".'

function flipped(bytes: Uint8Array, fromEnd: number): Uint8Array {
  return bytes.map((byte, at) => (at === bytes.length - 1 - fromEnd ? byte ^ 1 : byte))
}

export const replayedRequest: Check = async (probe, { identity }) => {
  const session = await probe.connect(identity)
  let captured = NO_BYTES
  await session.request({
    tap: (bytes) => {
      captured = bytes.slice()
      return bytes
    },
  })
  const overHttp = probe.target.carrier === 'http'
  let error = await failureOf(session.replay(captured))
  for (let copy = 1; overHttp && error?.code === 'REPLAYED' && copy < COPIES; copy++) {
    error = await failureOf(session.replay(captured))
  }
  const fix = overHttp
    ? "The session store's `admit` must mark each number atomically, in one store for all instances: use the default " +
      'store for one instance, and redisStore() for several. Turn off any cache in front of the tunnel.'
    : 'A receiver must accept only the next sequence number; see docs/design/protocol.md, "Records".'
  return mustRefuse(error, overHttp ? ['REPLAYED'] : BAD_RECORD, fail('A captured request was accepted again.', fix))
}

export const replayedHandshake: Check = async (probe, { identity }) => {
  const seen: Greeting = {}
  await probe.connect(identity, seen)
  const fix = "The session store's `spendChallenge` must succeed once for each nonce, in one store for all instances."
  const accepted = fail('A proof of work was accepted twice, so one proof buys any number of handshakes.', fix)
  return mustRefuse(await failureOf(probe.repeat(seen.opening ?? [])), ['POW_SPENT'], accepted)
}

export const shortHandshake: Check = async (probe, _, { clock }) => {
  const hpw = await probe.earlyHpw(clock?.offset ?? 0)
  const isAccepted = async (message: Uint8Array): Promise<boolean> =>
    typeOf(await probe.answerTo(message)) === MessageType.HSR
  if (!hpw || !(await isAccepted(hpw))) {
    return skip(
      'The server challenges every client now: it is busy, is an older release, or has `shortHandshake: false`.',
    )
  }
  for (let copy = 0; copy < COPIES; copy++) {
    if (!(await isAccepted(hpw))) continue
    const fix = "The session store's `spendChallenge` must succeed once for each ID, in one store for all instances."
    return fail('An early proof of work was accepted twice.', fix)
  }
  return pass('skips the challenge once for each proof')
}

/**
 * Over HTTP a response's keys depend on the request's bytes, so this side could not open even a careless server's
 * answer, and would take its own error for a refusal. The request is withheld, and its altered copy sent by itself.
 */
async function postAltered(session: ProbeSession): Promise<void> {
  let altered = NO_BYTES
  const withhold = (bytes: Uint8Array): Uint8Array => {
    altered = flipped(bytes, 0)
    return NO_BYTES
  }
  await failureOf(session.request({ tap: withhold }))
  await session.replay(altered)
}

export const tamperedRequest: Check = async (probe, { identity }) => {
  const session = await probe.connect(identity)
  await session.ping()
  const accepted = fail('A request with a flipped bit was answered.', OPEN_FIRST)
  if (probe.target.carrier === 'http')
    return mustRefuse(await failureOf(postAltered(session)), ['RECORD_INVALID'], accepted)
  return mustRefuse(await failureOf(session.request({ tap: (bytes) => flipped(bytes, 0) })), BAD_RECORD, accepted)
}

export const tamperedHandshake: Check = async (probe, { identity }) => {
  const error = await failureOf(
    probe.finishWith(identity, (hsf) => flipped(hsf, LENGTH_OF_EXTENSIONS + decodeHsf(hsf).extensions.length)),
  )
  return mustRefuse(error, ['HANDSHAKE_FAILED'], fail('A handshake with a flipped bit was accepted.', OPEN_FIRST))
}

export const plainRequest: Check = async ({ target, settings }) => {
  const url = target.href.replace(/^ws/, 'http')
  const signal = AbortSignal.timeout(settings.limits.handshakeTimeout)
  const response = await fetch(url, { redirect: 'manual', signal, headers: { 'user-agent': 'xttps-test' } })
  await response.body?.cancel()
  const answered = `A plain GET of ${target.path} was answered with ${response.status}`
  if (response.status === 401 || response.status === 403) return pass(`refused with ${response.status}`)
  if (!response.ok) return skip(`${answered}, which shows neither.`, 'Give the URL of a protected route that exists.')
  return caution(
    `${answered}: anybody can read this route.`,
    "Unless it is meant to be public, register it after xttps(), and drop `plain: 'allow'` or add requirePeer().",
  )
}
