import type { Attachment, Certificate, Chain } from '../certificate/types.ts'
import type { Authority } from '../path/assess.ts'
import type { Condition, EntryCheck } from '../path/condition.ts'
import type { Pool } from '../path/search.ts'
import type { VouchedClaims } from './vouched-claims.ts'

/** Where keys trusted on first use are kept. Names are `host:NAME` for servers and `subject:NAME` for clients. */
export interface KnownPeers {
  /** The identity hash on record, if it can be told at once. It may be out of date: `add` decides. */
  get(name: string): string | undefined
  /** Atomically records the key unless the name has one, and gives the key that is then on record. */
  add(name: string, identityHash: string): string | Promise<string>
}

/** What a rule of your own is shown. It is only as trustworthy as the policy's other rules make it. */
export interface RuleInput {
  readonly certificate: Certificate
  readonly chain: readonly Certificate[]
  readonly attachments: readonly Attachment[]
  readonly purpose: 'client' | 'server' | undefined
  readonly name: string | undefined
  readonly now: number
  /** The `options` member in the policy. */
  readonly options: unknown
}

/** A rule of your own. Only `true` accepts; a string is the reason for a refusal. */
export type CustomRule = (input: RuleInput) => boolean | string

export interface RootsRule {
  readonly roots: readonly Certificate[]
  readonly threshold: number
  readonly authorities: ReadonlyMap<string, Authority>
}

export interface WebRule {
  readonly introducers: readonly Certificate[]
  readonly maxDepth: number
  readonly paths: number
  readonly authorities: ReadonlyMap<string, Authority>
  readonly roots: readonly Certificate[] | undefined
}

export interface Pin {
  readonly subject: string | undefined
  readonly hosts: readonly string[] | undefined
  readonly roles: readonly string[]
}

export interface PinsRule {
  readonly allow: ReadonlyMap<string, Pin>
  readonly knownPeers: KnownPeers | undefined
}

export interface LogRule {
  readonly witnesses: readonly string[]
  readonly threshold: number
}

/** A policy after checking. Every rule that is present must hold. */
export interface Policy {
  readonly roots: RootsRule | undefined
  readonly web: WebRule | undefined
  readonly pins: PinsRule | undefined
  readonly log: LogRule | undefined
  readonly custom: { readonly name: string; readonly rule: CustomRule; readonly options: unknown } | undefined
  /** The deny lists of this policy and of its `all_of`. They apply to every key in every path below. */
  readonly denied: readonly ReadonlySet<string>[]
  readonly allOf: readonly Policy[]
  readonly anyOf: readonly Policy[] | undefined
}

/** The chain that a policy is applied to, with its context. */
export interface Case extends Pick<RuleInput, 'purpose' | 'name' | 'now'> {
  readonly chain: Chain
  readonly leaf: Certificate
  /** All that the leaf claims. */
  readonly claimed: VouchedClaims
  readonly pool: Pool
  /** Every root and introducer of the whole policy. */
  readonly anchors: readonly Certificate[]
  readonly denied: readonly ReadonlySet<string>[]
  readonly byClock: EntryCheck
}

/** What a rule makes of a chain. The claims count only while the condition holds. */
export interface Outcome {
  readonly condition: Condition
  readonly vouched: VouchedClaims
}
