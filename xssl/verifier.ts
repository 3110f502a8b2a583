import { checkNames, checkOption } from '../crypto-core/arguments.ts'
import { sha256 } from '../crypto-core/digest.ts'
import { toHex } from '../crypto-core/encoding.ts'
import { XttpsError } from '../crypto-core/error.ts'
import type { PublicKey } from '../crypto-core/signature.ts'
import { leafOf } from './certificate/chain.ts'
import type { Identity } from './certificate/identity.ts'
import { printable } from './json/text.ts'
import type { PathEntry } from './path/condition.ts'
import { type CachedChain, parseForCache } from './revocation/knowledge/chain-cache.ts'
import { OwnChain, type Presentation } from './revocation/knowledge/presentation.ts'
import { Scheduler } from './revocation/knowledge/scheduler.ts'
import { Standing } from './revocation/knowledge/standing.ts'
import { acceptStaples, type Staples } from './revocation/knowledge/staples.ts'
import { type OwnScope, type RevocationOptions, scopeOf } from './revocation/options.ts'
import { unlessAborted } from './runtime/abort.ts'
import { ignore } from './runtime/async.ts'
import { callNow, contained } from './runtime/callbacks.ts'
import { wallClock } from './runtime/clock.ts'
import { awaited } from './runtime/timers.ts'
import { presentedEntries } from './trust/presented.ts'
import type { Trust } from './trust/trust.ts'
import { validateChain, validateWithRevocation } from './trust/validate.ts'
import { termsOf, type VerifiedChain } from './trust/verified.ts'

export type { Presentation, RevocationOptions }

export interface VerifyOptions {
  trust: Trust
  purpose?: 'client' | 'server' | undefined
  /** The host that the certificate must name. */
  name?: string | undefined
  /** Evidence that came with the chain. */
  staples?: Uint8Array | undefined
  /** Whether the peer proved that it holds this key. It is asked once, before any fetch. */
  possession?: ((key: PublicKey) => boolean) | undefined
  signal?: AbortSignal | undefined
}

/** Each chain that `verify` gave, with the standing under which it was given. */
const accepted = new WeakMap<VerifiedChain, Standing>()

/** For metrics, where the verifier is out of reach: when the lists that vouch for a peer stop counting, by issuer. */
export function listEndsFor(peer: VerifiedChain): ReadonlyMap<string, number> {
  return accepted.get(peer)?.listEnds(wallClock()) ?? new Map()
}

/**
 * Verifies chains against a trust policy and their issuers' revocations, and keeps watching them.
 *
 * @example
 * const verifier = new Verifier({ maxStale: 600_000 })
 * const peer = await verifier.verify(await readFile('api.cert.json'), { trust, name: 'api.example.test' })
 * verifier.watch(peer, (error) => console.log(error.code)) // CERT_REVOKED, within a second of `xssl revoke`
 */
export class Verifier {
  readonly #scope: OwnScope
  readonly #scheduler: Scheduler
  readonly #standings = new WeakMap<VerifiedChain, Standing>()

  constructor(options: RevocationOptions = {}) {
    this.#scope = scopeOf(options)
    this.#scheduler = new Scheduler(this.#scope.registry)
  }

  /** Checks the policy, then possession of the key, then revocation. `chain` is a certificate file's content. */
  async verify(chain: Uint8Array, options: VerifyOptions): Promise<VerifiedChain> {
    checkNames('verify', options, ['trust', 'purpose', 'name', 'staples', 'possession', 'signal'])
    const { trust, purpose, name, staples, possession, signal } = options
    checkOption('The chain', chain instanceof Uint8Array, "bytes: a certificate file's content")
    this.#assertWanted(signal)
    const { chains } = this.#scope.registry
    const key = toHex(sha256(chain))
    const cached = chains.get(key) ?? parseForCache(chain)
    let verified = validateChain(cached.chain, { trust, now: wallClock(), purpose, name })
    if (possession && callNow('possession', possession, verified.publicKey) !== true) {
      const subject = printable(leafOf(verified).subject)
      throw new XttpsError('CERT_KEY_NOT_PROVEN', `The peer showed the certificate of "${subject}" without its key.`)
    }
    const standing = this.#standingOf(verified)
    // Only now, so that neither strangers nor the revoked can push real peers out of the cache.
    if (standing.liveEntries().length > 0) chains.keep(key, cached)

    if (staples?.length)
      standing.addStaples(this.#staplesOf(cached, staples, standing.entriesToQuery(), trust), wallClock())
    const fetching = standing.refresh(wallClock())
    // An abort is reported below, after the save.
    if (fetching) await awaited(unlessAborted(fetching, signal)).catch(ignore)
    // No verdict is given that a restart could go back on.
    const saving = this.#scope.stateWriter?.save()
    const unsaved = saving && (await awaited(saving))
    this.#assertWanted(signal)
    const now = wallClock()
    const failure = standing.check(now) ?? unsaved
    if (failure) throw failure
    if (standing.impaired) {
      // The path that is reported must be one that stands.
      verified = validateWithRevocation(cached.chain, { trust, now, purpose, name }, (entry) =>
        standing.checkEntry(entry, now),
      )
      this.#standings.set(verified, standing)
    }
    // Only a key that was proved may be trusted on first use.
    const pinning = possession && termsOf(verified).commit?.()
    if (pinning) await pinning
    accepted.set(verified, standing)
    return verified
  }

  /** Why the chain no longer stands, if it does not: expiry, revocation, lack of evidence or a lost quorum. No I/O. */
  check(chain: VerifiedChain): XttpsError | undefined {
    return this.#standingOf(chain).check(wallClock())
  }

  /** To be called before `check`. It gives a promise, which never rejects, only when a fetch must be awaited. */
  refresh(chain: VerifiedChain): Promise<void> | undefined {
    const fetching = this.#standingOf(chain).refresh(wallClock())
    return fetching && awaited(fetching)
  }

  /** Calls back once, when `check` starts to fail. The returned function ends the watch. */
  watch(chain: VerifiedChain, onEnd: (error: XttpsError) => void): () => void {
    if (this.#scope.closed) return () => undefined
    const standing = this.#standingOf(chain)
    const stop = this.#scheduler.add((now) => {
      const failure = standing.check(now)
      if (failure) {
        stop()
        contained(onEnd)(failure)
      } else void standing.refresh(now)
      return standing.changesAt
    })
    return stop
  }

  /** Takes renewed staples for a live session. What does not verify is ignored. */
  addStaples(staples: Uint8Array, chain: VerifiedChain): void {
    const standing = this.#standingOf(chain)
    const now = wallClock()
    standing.addStaples(acceptStaples(staples, standing.entriesToQuery(), this.#scope.registry, now), now)
  }

  /** Starts collecting staples for one's own chain, whose root need not be in `trust`. */
  present(identity: Identity, trust: Trust): Presentation {
    return new OwnChain(presentedEntries(identity, trust), this.#scope, this.#scheduler)
  }

  /** Ends every watch and presentation, and the connections that no other verifier uses. */
  close(): void {
    this.#scope.closed = true
    this.#scheduler.close()
    if (this.#scope.shared) this.#scope.registry.release(this.#scope)
    else this.#scope.registry.stop()
  }

  #standingOf(chain: VerifiedChain): Standing {
    let standing = this.#standings.get(chain)
    if (!standing) {
      standing = new Standing(termsOf(chain), this.#scope)
      this.#standings.set(chain, standing)
    }
    return standing
  }

  /** A server sends the same staples for minutes, so their signatures are checked once. */
  #staplesOf(cached: CachedChain, bytes: Uint8Array, entries: readonly PathEntry[], trust: Trust): Staples {
    const key = `${toHex(sha256(bytes))} ${trust.digest} ${entries.map((entry) => entry.serial)}`
    if (cached.stapled?.key === key) return cached.stapled.staples
    const staples = acceptStaples(bytes, entries, this.#scope.registry, wallClock())
    if (staples.complete) cached.stapled = { key, staples }
    return staples
  }

  #assertWanted(signal: AbortSignal | undefined): void {
    if (this.#scope.closed) throw new XttpsError('SESSION_CLOSED', 'The verifier is closed. Make a new one.')
    if (!signal?.aborted) return
    if (signal.reason instanceof XttpsError) throw signal.reason
    throw new XttpsError('TIMEOUT', 'The verification was abandoned before it ended.', { cause: signal.reason })
  }
}
