import { XttpsError } from '../../crypto-core/error.ts'
import { leafOf } from '../certificate/chain.ts'
import type { Identity } from '../certificate/identity.ts'
import type { Statement } from '../certificate/types.ts'
import { contained } from '../runtime/callbacks.ts'
import { messageOf } from '../runtime/errors.ts'
import { type RootsListener, warnIfBehind } from './current-root.ts'
import {
  isWitnessed,
  type RenewOptions,
  renewableEndorsements,
  renewCertificate,
  renewEndorsement,
  serviceOf,
} from './renew.ts'
import { RenewalLoop } from './renewal-loop.ts'
import { dueTime, timeLeft } from './schedule.ts'

export interface RenewingOptions extends Pick<RenewOptions, 'url' | 'fetch' | 'trust' | 'now'> {
  identity: Identity
  /** Saves each renewed identity. If it fails, it is called again later. */
  onRenew?: ((identity: Identity) => void | Promise<void>) | undefined
  onError?: ((error: Error) => void) | undefined
  /** Hears at each renewal that `trust` lacks the authority's current root. The default is the console. */
  onWarning?: ((message: string) => void) | undefined
  /** Adds what the authority cannot, such as witnesses' co-signatures, before a new certificate is put to use. */
  complete?: ((identity: Identity) => Promise<Identity>) | undefined
}

export interface RenewingIdentity {
  (): Promise<Identity>
  close(): void
}

/**
 * An identity provider that renews the certificate, and each endorsement, at two thirds of its life. It gives the
 * same object until there is a new one. No refusal is final, since refusals are not signed: it tries until closed.
 *
 * @example
 * const identity = renewingIdentity({ identity: first, onRenew: save })
 * const client = createClient({ identity, trust })
 */
export function renewingIdentity(options: RenewingOptions): RenewingIdentity {
  return keepRenewed(options)
}

export function keepRenewed(options: RenewingOptions, onRoots?: RootsListener): RenewingIdentity {
  const { now = Date.now } = options
  const onError = contained(options.onError ?? ((error): void => console.error(`xssl renewal: ${error.message}`)))
  const warn = contained(options.onWarning ?? ((message): void => console.warn(`xssl renewal: ${message}`)))
  const closed = new AbortController()
  const exchange = { url: options.url, fetch: options.fetch, trust: options.trust, now, signal: closed.signal }
  let current = options.identity
  serviceOf(current, exchange)
  let saved = current

  function isDue(statement: Statement): boolean {
    return dueTime(statement, now()) <= now()
  }

  async function renewLeaf(old: Identity): Promise<Identity> {
    const issued = await renewCertificate(old, exchange, onRoots ?? warnIfBehind(options.trust, warn))
    const renewed = (await options.complete?.(issued)) ?? issued
    if (isWitnessed(old) && !isWitnessed(renewed)) {
      const remedy = 'Renew by hand and have them sign, or pass `complete`.'
      throw new XttpsError('POLICY_NOT_MET', `The new certificate lacks the witnesses that the old one has. ${remedy}`)
    }
    return renewed
  }

  /** A step that was overtaken changes nothing: what it brings may have expired by now. */
  async function replace(step: (old: Identity) => Promise<Identity>): Promise<void> {
    const old = current
    const renewed = await step(old)
    if (current === old) current = renewed
  }

  /** A late write of an older identity leaves the current one unsaved, so that it is written again. */
  async function save(identity: Identity): Promise<void> {
    await options.onRenew?.(identity)
    saved = identity
  }

  /** Each step stands alone: an endorser that is down must not cost the certificate, nor the other way round. */
  async function attempt(step: () => Promise<void>): Promise<void> {
    try {
      if (!closed.signal.aborted) await step()
    } catch (error) {
      if (!closed.signal.aborted) onError(error instanceof Error ? error : new Error(messageOf(error)))
    }
  }

  async function renew(): Promise<boolean> {
    if (isDue(leafOf(current))) await attempt(() => replace(renewLeaf))
    for (const endorsement of renewableEndorsements(current)) {
      if (!isDue(endorsement) || timeLeft(endorsement, now()) <= 0) continue
      await attempt(() => replace((old) => renewEndorsement(old, endorsement, exchange)))
    }
    if (saved !== current) await attempt(() => save(current))
    return saved === current
  }

  const loop = new RenewalLoop({ now, current: () => current, renew, onStall: onError })

  async function provide(): Promise<Identity> {
    await loop.poll()
    return current
  }

  return Object.assign(provide, {
    close(): void {
      closed.abort()
      loop.close()
    },
  })
}
