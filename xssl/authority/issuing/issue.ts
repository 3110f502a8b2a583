import { XttpsError } from '../../../crypto-core/error.ts'
import { generateKey, type PublicKey, type Signer } from '../../../crypto-core/signature.ts'
import { decodeKey } from '../../certificate/keys.ts'
import { type CertificateRequest, parseRequest } from '../../certificate/request.ts'
import { signCertificate } from '../../certificate/sign.ts'
import type { Certificate } from '../../certificate/types.ts'
import { printable } from '../../json/text.ts'
import { DAY } from '../../runtime/durations.ts'
import { optionsOf } from '../option-names.ts'
import type { Core } from '../state/core.ts'
import {
  assertUsable,
  chainAbove,
  chooseIssuer,
  expiryWarning,
  type Issuer,
  lineage,
  loadIssuers,
  nameOf,
} from '../state/issuers.ts'
import { warnOfChain } from '../state/needs.ts'
import { type NewRecord, recordIssuance, recordOf } from '../state/records.ts'
import type { Issued, IssueOptions, IssuerChoice, Profile } from '../types.ts'

export const LEAF_LIFE = 90 * DAY
/** A batch holds the writers' lock while it is stored, and a revocation must not wait long behind it. */
export const MAX_BATCH = 10_000
const SIGNATURES_PER_TURN = 100

type Claims = Parameters<typeof signCertificate>[0]

/** A signed certificate that nobody may see until its record is stored. */
export interface Signed {
  issued: Issued
  record: NewRecord
}

/** An issuer with its key at hand. */
export interface Signing {
  issuer: Issuer
  signer: Signer
  chain: Certificate[]
}

export async function prepareSigning(core: Core, issuer: Issuer): Promise<Signing> {
  assertUsable(issuer, core.now())
  return { issuer, signer: await core.keys.signer(issuer), chain: lineage(issuer).map((each) => each.certificate) }
}

/** Signs outside any transaction, so that a slow KMS holds up nobody else. */
export async function certify(
  signing: Signing,
  kind: NewRecord['kind'],
  claims: Claims & { validFor: number; now: number },
): Promise<Signed> {
  const { issuer } = signing
  const { certificate, clamped } = await signCertificate({ revocationUrl: issuer.url, ...claims }, signing)
  const warnings = lineage(issuer).flatMap((each) => expiryWarning(each, claims.now))
  if (clamped) {
    warnings.unshift(
      `The certificate is cut short: it ends at ${certificate.valid_to}, as its issuer ${nameOf(issuer)} does.`,
    )
  }
  const record = recordOf(certificate, kind, claims.validFor)
  const chain = [certificate, ...chainAbove(issuer, claims.now)]
  return { record, issued: { certificate, chain, attachments: [], fingerprint: record.fingerprint, clamped, warnings } }
}

/** Takes a profile's own members and no others, so that no caller can slip in constraints or an issuer's usage. */
export function leafProfile(profile: Profile): Profile & { validFor: number } {
  if (typeof profile?.subject !== 'string') {
    throw new XttpsError('INVALID_ARGUMENT', "Give options with a subject, such as { subject: 'alice' }.")
  }
  const { subject, dns, ip, roles, usage, metadata, validFor = LEAF_LIFE } = profile
  // A string would be concatenated to the time, and not added.
  if (!Number.isFinite(validFor)) throw new XttpsError('INVALID_ARGUMENT', 'validFor is a number of milliseconds.')
  if (usage !== undefined && !(Array.isArray(usage) && usage.every((use) => use === 'client' || use === 'server'))) {
    throw new XttpsError('INVALID_ARGUMENT', 'usage may hold client and server. For an issuer, create an intermediate.')
  }
  return { subject, dns, ip, roles, usage, metadata, validFor }
}

export async function issueBatch(core: Core, batch: readonly IssueOptions[]): Promise<Issued[]> {
  if (!Array.isArray(batch)) throw new XttpsError('INVALID_ARGUMENT', 'A batch is an array of options.')
  if (batch.length > MAX_BATCH) {
    throw new XttpsError('LIMIT_EXCEEDED', `A batch holds at most ${MAX_BATCH} certificates. Split it.`)
  }
  const issuers = await loadIssuers(core.database)
  const signings = new Map<string | undefined, Signing>()
  const results: Issued[] = []
  const records: NewRecord[] = []
  for (const options of batch as readonly IssueOptions[]) {
    const profile = leafProfile(optionsOf('issue', options))
    const now = core.now()
    const signing =
      signings.get(options.issuer) ?? (await prepareSigning(core, chooseIssuer(issuers, options.issuer, now)))
    signings.set(options.issuer, signing)
    const key = options.publicKey ? undefined : generateKey(options.algorithm)
    const publicKey = (key ?? options).publicKey as PublicKey
    const { issued, record } = await certify(signing, 'leaf', { ...profile, publicKey, now })
    results.push({ ...issued, key })
    records.push(record)
    // Yield, so that a service in this process keeps answering.
    if (records.length % SIGNATURES_PER_TURN === 0) await new Promise(setImmediate)
  }
  for (const { issuer } of signings.values()) await warnOfChain(core, issuers, issuer)
  await core.database.write((sql) => recordIssuance(sql, records, core.now()))
  return results
}

export async function issue(core: Core, options: IssueOptions): Promise<Issued> {
  const [issued] = await issueBatch(core, [options])
  return issued as Issued
}

export async function issueFromRequest(
  core: Core,
  input: string | Uint8Array | CertificateRequest,
  grant: Partial<Profile> & IssuerChoice = {},
): Promise<Issued> {
  const request = parseRequest(input)
  const asked = request.extensions
  const issued = await issue(core, {
    ...grant,
    subject: grant.subject ?? request.subject,
    dns: grant.dns ?? asked.dns,
    ip: grant.ip ?? asked.ip,
    usage: grant.usage ?? (asked.usage as Profile['usage']),
    publicKey: decodeKey(request.public_key),
  })
  // Routes grant access by roles and metadata, so a requester's own word is not enough for them.
  const withheld = (asked.roles ?? []).filter((role) => !issued.certificate.extensions.roles?.includes(role))
  if (withheld.length > 0) {
    issued.warnings.push(`The request asks for roles that were not granted: ${printable(withheld.join(', '))}.`)
  }
  if (asked.metadata && !grant.metadata)
    issued.warnings.push("The request's metadata was not copied into the certificate.")
  return issued
}
