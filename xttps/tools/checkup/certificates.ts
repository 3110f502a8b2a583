// Which clients the server lets in.

import { toHex } from '../../../crypto-core/encoding.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { generateKey } from '../../../crypto-core/signature.ts'
import type { Authority } from '../../../xssl/authority/types.ts'
import { encodeChain, leafOf } from '../../../xssl/certificate/chain.ts'
import type { Identity } from '../../../xssl/certificate/identity.ts'
import { signCertificate } from '../../../xssl/certificate/sign.ts'
import { monotonicClock } from '../../../xssl/runtime/clock.ts'
import { pause } from '../../../xssl/runtime/timers.ts'
import { describeError } from '../../../xssl/terminal/run.ts'
import { expiryOf } from '../../transport/provided.ts'
import { type Check, caution, fail, mustRefuse, type Outcome, pass, skip } from './finding.ts'
import { failureOf, type Probe } from './probe.ts'

const SECOND = 1000
/** Long enough for every check, and short enough to leave nothing usable behind. */
const THROWAWAY_LIFE = 5 * 60 * SECOND
const REVOCATION_WAIT = 5 * SECOND
const REVOCATION_POLL = 50
/** How long to wait for a server whose clock is behind to see a certificate expire. */
const EXPIRY_WAIT = 10 * SECOND
const VALIDATE = 'The server must validate client chains: mount xttps() with `trust`; see docs/design/formats.md.'
const FOLLOW_REVOCATIONS =
  "Run `xssl serve` where the server can reach it, and drop `softFail` and `network` from the server's `revocation`."

const throwawaySubject = (): string => `xttps-test-${toHex(randomBytes(4))}`

/** A client certificate without roles or names, whose key exists only in this process. */
export async function throwaway(authority: Authority, validFor: number = THROWAWAY_LIFE): Promise<Identity> {
  const signer = generateKey()
  const profile = { subject: throwawaySubject(), usage: ['client'], publicKey: signer.publicKey, validFor } as const
  const { chain, attachments } = await authority.issue(profile)
  return { chain, attachments, signer }
}

export const noCertificate: Check = async (probe, _, { terms }) => {
  const error = await failureOf(probe.connect(undefined))
  const accepted = terms?.needsCertificate
    ? fail('The server asks for a client certificate, and lets in a client without one.', VALIDATE)
    : caution(
        'Clients without a certificate get a session.',
        "Unless that is meant, drop `clientAuth: 'optional'` (--client-auth). If it is, guard routes with requirePeer().",
      )
  return mustRefuse(error, ['CERT_REQUIRED'], accepted)
}

export const foreignAuthority: Check = async (probe, { identity }) => {
  const [rootKey, signer] = [generateKey(), generateKey()]
  const subject = identity ? leafOf(identity).issuer : throwawaySubject()
  const root = await signCertificate({ subject, publicKey: rootKey.publicKey, usage: ['issuer'] }, { signer: rootKey })
  const { certificate } = await signCertificate(
    { subject: throwawaySubject(), publicKey: signer.publicKey, usage: ['client'], validFor: THROWAWAY_LIFE },
    { signer: rootKey, chain: [root.certificate] },
  )
  const accepted = fail(
    `A certificate from a made-up authority named "${subject}" was accepted.`,
    `${VALIDATE} A policy that trusts keys on first use lets any new client in; then remove ${certificate.subject} from its known peers.`,
  )
  const error = await failureOf(probe.connect({ chain: [certificate], signer }))
  return mustRefuse(error, ['CERT_UNTRUSTED', 'POLICY_NOT_MET'], accepted)
}

export const stolenCertificate: Check = async (probe, { identity }) => {
  if (!identity) return skip('There is no certificate to show.', 'Pass --identity FILE or --ca DIR.')
  const signer = generateKey(identity.signer.publicKey.algorithm)
  const accepted = fail('A certificate was accepted from a client that does not hold its key.', VALIDATE)
  return mustRefuse(await failureOf(probe.connect({ ...identity, signer })), ['CERT_KEY_NOT_PROVEN'], accepted)
}

export const expiredClient: Check = async (probe, { authority, expired }, { clock }) => {
  const identity = expired ?? (authority && (await throwaway(authority, SECOND)))
  if (!identity)
    return skip('It takes an expired certificate that the server would trust.', 'Pass --ca DIR or --expired FILE.')
  // A certificate is valid through its last second, by the server's clock.
  const wait = expiryOf(identity) + SECOND - (Date.now() + (clock?.offset ?? 0) - (clock?.error ?? 0))
  if (wait > EXPIRY_WAIT) {
    const fix = expired ? 'Give --expired an identity that has expired.' : "Set the server's clock."
    return skip("By the server's clock, the certificate has not expired.", fix)
  }
  await pause(wait)
  const accepted = fail(`A certificate that expired at ${leafOf(identity).valid_to} was accepted.`, VALIDATE)
  return mustRefuse(await failureOf(probe.connect(identity)), ['CERT_EXPIRED'], accepted)
}

async function givenRevoked(probe: Probe, identity: Identity): Promise<Outcome> {
  const error = await failureOf(probe.connect(identity))
  const { verifier, trust } = probe.settings
  const here = error ?? (await failureOf(verifier.verify(encodeChain(identity), { trust: await trust.fresh() })))
  if (here?.code === 'CERT_REVOKED' || error) {
    return mustRefuse(error, ['CERT_REVOKED'], fail('A revoked certificate was accepted.', FOLLOW_REVOCATIONS))
  }
  const why = here ? `cannot confirm that it is revoked: ${describeError(here)}` : 'finds no revocation of it.'
  return skip(`The server accepted the identity, and this machine ${why}`, 'Give --revoked one that is revoked.')
}

export const revokedClient: Check = async (probe, { authority, revoked }) => {
  if (revoked) return givenRevoked(probe, revoked)
  if (!authority)
    return skip('It takes a revoked certificate that the server would trust.', 'Pass --ca DIR or --revoked FILE.')
  const identity = await throwaway(authority)
  const { serial, extensions } = leafOf(identity)
  if (!extensions.revocation) {
    const fix = 'Create the authority with `xssl init --url URL`, or give the server each new list from `xssl crl`.'
    return fail("This authority's certificates name no revocation service, so `xssl revoke` reaches no server.", fix)
  }
  const session = await probe.connect(identity)
  await authority.revoke({ serial })
  const revokedAt = monotonicClock()
  let ended = await failureOf(session.ping())
  while (!ended && monotonicClock() - revokedAt < REVOCATION_WAIT) {
    await pause(REVOCATION_POLL)
    ended = await failureOf(session.ping())
  }
  const took = monotonicClock() - revokedAt
  const still = `${REVOCATION_WAIT / SECOND} s after its revocation`
  const accepted = fail(`A certificate was still accepted ${still}.`, FOLLOW_REVOCATIONS)
  const outcome = mustRefuse(await failureOf(probe.connect(identity)), ['CERT_REVOKED'], accepted)
  if (outcome.status !== 'pass') return outcome
  if (!ended) return fail(`New handshakes are refused, but a live session went on ${still}.`, FOLLOW_REVOCATIONS)
  return pass(`${outcome.detail}; its live session ended within ${took} ms`)
}
