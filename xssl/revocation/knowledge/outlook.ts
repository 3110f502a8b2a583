import { XttpsError } from '../../../crypto-core/error.ts'
import { formatTime } from '../../certificate/time.ts'
import { printable } from '../../json/text.ts'
import { entriesOf, type PathEntry, type PresentedChain } from '../../path/condition.ts'
import { wallClock } from '../../runtime/clock.ts'
import { messageOf } from '../../runtime/errors.ts'
import { endOf, isRunningOut } from '../documents/evidence.ts'
import { type Scope, Standing } from './standing.ts'

/** How a verifier would fare now with a good peer of its own authority. */
export interface Outlook {
  /** Why it would refuse that peer. */
  readonly refusal: XttpsError | undefined
  /** What will come to that unless somebody acts, or what refuses only the peers of another authority. */
  readonly warning: XttpsError | undefined
  /** For each issuer whose peers it has met lately, by identity hash: when its list stops counting. 0 without a list. */
  readonly listEnds: ReadonlyMap<string, number>
}

/**
 * Judges one's own chain as if a peer had shown it without staples, since a sibling needs the same lists. Where the trust
 * leaves one's own authority out, no peer does. It fetches nothing.
 */
export async function outlookOf(chain: PresentedChain, scope: Scope): Promise<Outlook> {
  const unsaved = await scope.stateWriter?.save()
  const now = wallClock()
  const lack = chain.isTrusted ? new Standing(chain, scope).check(now) : undefined
  const needed = chain.isTrusted ? entriesOf(chain.condition) : []
  const warning = failedFetch(scope, now) ?? endingList(needed, scope, now) ?? scope.stateWriter?.warning
  const listEnds = new Map(scope.registry.feedsOf(scope).map(({ issuer }) => [issuer, listEnd(issuer, scope, now)]))
  return { refusal: lack ?? unsaved, warning, listEnds }
}

function listEnd(issuer: string, { registry, maxStale }: Scope, now: number): number {
  const held = registry.find(issuer)?.held
  return held ? endOf(held.evidence, maxStale, now) : 0
}

function failedFetch(scope: Scope, now: number): XttpsError | undefined {
  const feed = scope.registry.feedsOf(scope).find(({ failure }) => failure !== undefined)
  if (!feed) return undefined
  const end = listEnd(feed.issuer, scope, now)
  const left = end > now ? `The one that is held counts until ${formatTime(end)}.` : 'None that counts is held.'
  const message = `A revocation list cannot be fetched. ${messageOf(feed.failure)} ${left}`
  return new XttpsError('REVOCATION_UNAVAILABLE', message, { cause: feed.failure })
}

/** Such as an offline root's, which is fetched without fault until it ends. */
function endingList(entries: readonly PathEntry[], { registry }: Scope, now: number): XttpsError | undefined {
  for (const { url, issuerHash, subject } of entries) {
    const evidence = url === undefined ? undefined : registry.find(issuerHash)?.held?.evidence
    if (!evidence || !isRunningOut(evidence, now)) continue
    const message = `The revocation list that covers "${printable(subject)}" ends at ${formatTime(evidence.until)}.`
    return new XttpsError('REVOCATION_UNAVAILABLE', `${message} Export a new one with \`xssl crl\`.`)
  }
  return undefined
}
