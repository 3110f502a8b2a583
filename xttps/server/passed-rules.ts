import { XttpsError } from '../../crypto-core/error.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'
import { haveSameClaims } from '../transport/common-peer.ts'
import type { Peer } from '../transport/endpoint.ts'

/** Whether a peer may go on with the request that passed this rule. */
export type Rule = (peer: Peer | undefined) => Awaitable<boolean>

interface Judgement {
  readonly rule: Rule
  /** The claims that it was given. */
  peer: Peer | undefined
  /** A promise while the rule is being asked, and for good if it has said no or failed. */
  holds: true | Promise<boolean>
}

export function forbidden(): XttpsError {
  return new XttpsError('PEER_FORBIDDEN', 'Your certificate is not allowed on this route.')
}

/** The rules that one request has passed. It runs only for as long as all of them hold. */
export class PassedRules {
  #judgements: readonly Judgement[] = []
  #changed = false

  /** `peer` is what the rule saw, which may be out of date already if the rule took its time. */
  add(rule: Rule, peer: Peer | undefined): void {
    const judgement: Judgement = { rule, peer, holds: true }
    // Most requests pass one rule, and `push` would make room for seventeen.
    this.#judgements = this.#judgements.length === 0 ? [judgement] : [...this.#judgements, judgement]
  }

  /** The rules may answer otherwise now, even for the same claims. */
  noteChange(): void {
    this.#changed = true
  }

  /** Whether `allHold` would ask a rule again. A rule may be costly or count its calls, so none is asked without need. */
  areDue(peer: Peer | undefined): boolean {
    return this.#judgements.some((judgement) => this.#isDue(judgement, peer))
  }

  /** Whether every rule has said yes to these claims, so that there is nothing to wait for. */
  holdFor(peer: Peer | undefined): boolean {
    return !this.areDue(peer) && this.#judgements.every(({ holds }) => holds === true)
  }

  /** Whether every rule was last asked about these very claims. */
  restOn(peer: Peer | undefined): boolean {
    return this.#judgements.every((judgement) => haveSameClaims(judgement.peer, peer))
  }

  /**
   * Rejects if a rule fails. Concurrent calls share each judgement, so that none can overtake one that is under way.
   * A rule may refuse a peer for a claim that it has, so it must also hold for the `whole` of a renewed peer's claims.
   */
  allHold(peer: Peer | undefined, whole: Peer | undefined = peer): Promise<boolean> {
    const ask = async (rule: Rule): Promise<boolean> => (whole === peer || (await rule(whole))) && rule(peer)
    for (const judgement of this.#judgements) {
      if (this.#isDue(judgement, peer)) Object.assign(judgement, { peer, holds: ask(judgement.rule) })
    }
    this.#changed = false
    // One no is enough, however long the other rules take.
    return new Promise((resolve, reject) => {
      const verdicts = this.#judgements.map(async (judgement) => {
        const { holds } = judgement
        if (!(await holds)) resolve(false)
        else if (judgement.holds === holds) judgement.holds = true
      })
      Promise.all(verdicts).then(() => resolve(true), reject)
    })
  }

  #isDue(judgement: Judgement, peer: Peer | undefined): boolean {
    return this.#changed || !haveSameClaims(judgement.peer, peer)
  }
}
