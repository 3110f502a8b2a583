// Who must be refused and who accepted, by the manual alone. It uses nothing of the product, and knows only the true time.
import type { Expected } from './fault.ts'

export type Role = 'reader' | 'admin'

export interface ModelIssuer {
  hash: string
  name: string
  /** Nothing for a root. */
  root?: ModelIssuer
  /** A root that is kept in a second directory. */
  offline?: boolean
  /** Its constraints permit no other role. */
  readersOnly?: boolean
  revoked?: boolean
  retired?: boolean
  replacedBy?: ModelIssuer
  /** Made after the backup that was restored. */
  lost?: boolean
  /** Its certificate names a URL that was switched off, so the operator gives it no new work. */
  shelved?: boolean
  /** While its key is away: the end of the list that it left, whether that is outdated, and whom it lacks. */
  away?: { until: number; stale?: boolean; missed: Set<Held | ModelIssuer> }
}

export interface Held {
  subject: string
  role?: Role
  issuer: ModelIssuer
  from: number
  to: number
  endorsement?: boolean
  /** The provider's account, if it comes from a sign-on. */
  account?: string
  /** The rule that admitted it, by name. */
  provider?: string
  renews?: Held
  /** The operator whose token it came from. */
  madeBy?: string
  revoked?: boolean
  /** Revoked for no stronger reason than this, which leaves its predecessors free to renew. */
  superseded?: boolean
  /** A later renewal was revoked, and the authority knew that it descends from this one. */
  closed?: boolean
  /** Made after the backup that was restored, and not adopted since. */
  unrecorded?: boolean
  /** Was unrecorded once. Adoption does not tell the authority what it renews. */
  orphaned?: boolean
}

export interface ModelOperator {
  name: string
  /** Either a certificate, or a provider's account. */
  bound?: Held
  account?: string
  can: string[]
  suspended?: boolean
}

export interface Token {
  maker?: ModelOperator
  /** The certificate that its maker called with. */
  caller?: Held
  text: string
  subject: string
  role: Role
  issuer: ModelIssuer
  /** The roots that it pins. */
  roots: ModelIssuer[]
  expires: number
  ended?: 'used' | 'cancelled' | 'voided by a restore'
}

export interface Rule {
  name: string
  /** The one that it names or was bound to, or else the one that was active when it was added. */
  issuer: ModelIssuer
  namesIssuer: boolean
}

export const rootOf = (issuer: ModelIssuer) => issuer.root ?? issuer
export const permits = (issuer: ModelIssuer, role?: Role) => role !== 'admin' || !issuer.readersOnly

export class Model {
  issuers: ModelIssuer[] = []
  held: Held[] = []
  tokens: Token[] = []
  operators: ModelOperator[] = []
  operatorsEver = 0
  rules = new Map<string, Rule>()
  /** Each barred subject, with the accounts that the authority knew it by. */
  bars = new Map<string, Set<string>>()

  get roots() {
    return this.issuers.filter(({ root, retired, lost }) => !root && !retired && !lost)
  }

  get usable() {
    return this.issuers.filter((issuer) => !issuer.revoked && !issuer.lost && !rootOf(issuer).retired)
  }

  /** Those that the service can sign with. */
  get atHand() {
    return this.usable.filter(({ away, offline }) => !away && !offline)
  }

  /** Those that the operator gives new work to. */
  get inService() {
    return this.atHand.filter(({ shelved }) => !shelved)
  }

  /** Where an issuer's renewals, tokens and sign-ons may go, itself included. */
  line(issuer: ModelIssuer): ModelIssuer[] {
    const line = new Set([issuer])
    for (const member of line) {
      const later = this.issuers.slice(this.issuers.indexOf(member) + 1)
      const alike = later.filter((other) => (member.root ? other.root && other.name === member.name : !other.root))
      for (const next of member.replacedBy ? [member.replacedBy] : alike) if (!next.lost) line.add(next)
    }
    return [...line]
  }

  /** Whether a successor must take over. One under an older root need not, since peers may trust only the newer. */
  hasHeir(issuer: ModelIssuer, role?: Role) {
    const isLater = (one: ModelIssuer, other: ModelIssuer) => this.issuers.indexOf(one) > this.issuers.indexOf(other)
    return this.line(issuer)
      .filter((heir) => isLater(heir, issuer) && !isLater(rootOf(issuer), rootOf(heir)))
      .some((heir) => this.atHand.includes(heir) && permits(heir, role))
  }

  /** For a token or a sign-on that was set up under `issuer`. */
  admission(issuer: ModelIssuer, role: Role): Expected {
    const line = this.line(issuer).filter((member) => this.usable.includes(member))
    const able = line.filter((member) => permits(member, role))
    if (able.length === 0) return 'refuse'
    return able.includes(issuer) && !issuer.away ? 'accept' : 'either'
  }

  /** A rule that names no issuer stays with the active one, once that has constraints. That changes the rule. */
  bindRules(active: ModelIssuer) {
    for (const { name, namesIssuer } of active.readersOnly ? this.rules.values() : []) {
      if (!namesIssuer) this.rules.set(name, { name, issuer: active, namesIssuer: true })
    }
  }

  revoke(what: Held | ModelIssuer, reason = 'unspecified') {
    const lister = 'issuer' in what ? what.issuer : rootOf(what)
    // A stronger reason outdates a list too.
    if (lister.away) lister.away.stale = true
    if (!what.revoked) lister.away?.missed.add(what)
    if ('issuer' in what) {
      what.superseded = reason === 'superseded' && (what.superseded || !what.revoked)
      for (let link = what; !what.superseded && link.renews && !link.orphaned; link = link.renews) {
        link.renews.closed = true
      }
    }
    what.revoked = true
  }

  /** Revokes what is on record of a subject, cancels its tokens, and bars it. */
  revokeSubject(subject: string) {
    for (const held of this.held) if (held.subject === subject && !held.unrecorded) this.revoke(held)
    for (const token of this.tokens) if (token.subject === subject) token.ended ??= 'cancelled'
    this.bar(subject)
  }

  bar(subject: string) {
    const known = this.held.filter((held) => held.subject === subject && held.account && !held.orphaned)
    this.bars.set(subject, new Set([...(this.bars.get(subject) ?? []), ...known.map(({ account }) => account)]))
  }

  /** Whether bars let an account sign on as a subject. */
  standing(account: string, subject: string): Expected {
    if (this.bars.has(subject) || [...this.bars.values()].some((accounts) => accounts.has(account))) return 'refuse'
    return this.held.some((held) => held.account === account && this.bars.has(held.subject)) ? 'either' : 'accept'
  }

  /** Whether it or any later renewal is revoked, whatever the authority knows of their descent. */
  hasRevokedLine(held: Held): boolean {
    return this.held.some(
      (later) => later.renews === held && ((later.revoked && !later.superseded) || this.hasRevokedLine(later)),
    )
  }

  /** Whether it is valid, and its holder has no good renewal to show instead. */
  isReliedOn(held: Held, now: number) {
    const isReplaced = this.held.some((later) => later.renews === held && !later.superseded)
    return this.verdict(held, now) === 'accept' && !isReplaced
  }

  /** Whether some list cannot be current and complete. Then, and only then, may the service be unhealthy. */
  isImpaired(now: number) {
    const hasIssuer = this.usable.some(({ offline }) => !offline)
    return !hasIssuer || this.issuers.some(({ away }) => away && (away.stale || now >= away.until))
  }

  /** Whether all that stands against it is missing from lists that nobody can sign anew. */
  isUnpublished(held: Held) {
    const { issuer } = held
    const unheard = (what: Held | ModelIssuer, { away }: ModelIssuer) => !what.revoked || away?.missed.has(what)
    return Boolean((held.revoked || issuer.revoked) && unheard(held, issuer) && unheard(issuer, rootOf(issuer)))
  }

  verdict(held: Held, now: number): Expected {
    const { issuer } = held
    if (now < held.from || now > held.to) return 'refuse'
    // Nothing can publish the list of an issuer whose key was in no backup, and a verifier may still hold an old one.
    if (rootOf(issuer).lost || (issuer.lost && !issuer.revoked)) return 'either'
    if (held.revoked || issuer.revoked || rootOf(issuer).retired) return 'refuse'
    return 'accept'
  }

  /** Whether a list that its verifiers need may have run out. */
  lacksEvidence({ issuer }: Held, now: number) {
    return [issuer, rootOf(issuer)].some(({ away }) => away && now >= away.until)
  }

  /** Gives what a restore and a full merge do to the model: all goes back to this moment, but for withdrawn trust. */
  backup(): () => void {
    const issuers = new Map(this.issuers.map((issuer) => [issuer, { ...issuer }]))
    const records = new Map(this.held.map((held) => [held, { ...held }]))
    const rules = [...this.rules.values()]
    const operators = [...this.operators]
    return () => {
      this.operators = operators.map((operator) => Object.assign(operator, { suspended: true }))
      for (const held of this.held) {
        const { unrecorded, orphaned } = records.get(held) ?? { unrecorded: true, orphaned: true }
        Object.assign(held, { unrecorded, orphaned })
      }
      for (const issuer of this.issuers) {
        const { lost, replacedBy } = issuers.get(issuer) ?? { lost: true }
        Object.assign(issuer, { lost, replacedBy })
      }
      for (const token of this.tokens) token.ended ??= 'voided by a restore'
      for (const rule of this.rules.values()) if (!rules.includes(rule)) this.rules.delete(rule.name)
    }
  }
}
