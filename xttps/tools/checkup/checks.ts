import { asError } from '../../../xssl/runtime/errors.ts'
import { describeError } from '../../../xssl/terminal/run.ts'
import type { ClientOptions } from '../../client/options.ts'
import type { Carrier } from '../../transport/endpoint.ts'
import type { Target } from '../../transport/target.ts'
import { expiredClient, foreignAuthority, noCertificate, revokedClient, stolenCertificate } from './certificates.ts'
import { type Check, type Finding, type Materials, type Outcome, pass, skip } from './finding.ts'
import { clockSkew, failedHandshake, serverExpiry, serverRevocation, staleRequest } from './health.ts'
import {
  plainRequest,
  replayedHandshake,
  replayedRequest,
  shortHandshake,
  tamperedHandshake,
  tamperedRequest,
} from './integrity.ts'
import { type Greeting, Probe } from './probe.ts'

/** Connections order their records and so carry no checked timestamps; TCP has no plain requests. */
const CHECKS: readonly (readonly [name: string, check: Check, only?: readonly Carrier[]])[] = [
  ['server expiry', serverExpiry],
  ['server revocation', serverRevocation],
  ['replayed request', replayedRequest],
  ['replayed handshake', replayedHandshake],
  ['short handshake', shortHandshake],
  ['tampered request', tamperedRequest],
  ['tampered handshake', tamperedHandshake],
  ['stale request', staleRequest, ['http']],
  ['plain request', plainRequest, ['http', 'websocket']],
  ['no certificate', noCertificate],
  ['foreign authority', foreignAuthority],
  ['stolen certificate', stolenCertificate],
  ['expired client', expiredClient],
  ['revoked client', revokedClient],
]

async function handshake(probe: Probe, { identity }: Materials, greeting: Greeting): Promise<Outcome> {
  try {
    const began = performance.now()
    const session = await probe.connect(identity, greeting)
    const took = Math.round(performance.now() - began)
    const request = `HEAD ${probe.target.path} gives ${await session.request()}`
    return pass(`with "${greeting.peer?.subject}" in ${took} ms, ${probe.settings.offer.group}; ${request}`)
  } catch (cause) {
    return failedHandshake(asError(cause))
  }
}

function unfinished(cause: unknown): Outcome {
  return skip(`The check could not be set up: ${describeError(asError(cause, 'CONNECTION_FAILED', 'It failed'))}`)
}

/** Every check that applies to the URL's carrier, each in sessions of its own. */
export async function* checkServer(
  target: Target,
  options: ClientOptions,
  materials: Materials,
): AsyncGenerator<Finding> {
  const probe = new Probe(target, options)
  try {
    const greeting: Greeting = {}
    const first = await handshake(probe, materials, greeting)
    yield { check: 'handshake', ...first }
    yield { check: 'clock skew', ...clockSkew(greeting) }
    for (const [name, check, only] of CHECKS) {
      if (only && !only.includes(target.carrier)) continue
      await probe.hangUp()
      const possible = first.status === 'pass'
      const outcome = possible
        ? await check(probe, materials, greeting).catch(unfinished)
        : skip('It needs a handshake.')
      yield { check: name, ...outcome }
    }
  } finally {
    await probe.close()
  }
}
