import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, readCertificate } from '../../certificate/certificate.ts'
import { CHAIN_LIMITS } from '../../certificate/limits.ts'
import { normalizeDigest, normalizeSerial } from '../../certificate/names.ts'
import { parseTime, type Validity, validityOf } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { printable, quote } from '../../json/text.ts'
import { DAY } from '../../runtime/durations.ts'
import type { Reader } from '../store/database.ts'
import type { IssuerKind, Revocation } from '../types.ts'

/** `foreign` is an ancestor kept by another authority: its certificate and its list are here, and never its key. */
export type IssuerState = 'own' | 'foreign' | 'retired'

export interface IssuerRow {
  position: number
  identity_hash: string
  serial: string
  kind: IssuerKind
  state: IssuerState | 'moved'
  parent: string | null
  certificate: string
  bridge: string | null
  url: string | null
  revoked_reason: string | null
  revoked_at: string | null
  list_number: number
  log_size: number
}

/** A root, intermediate or status signer, as the database held it at one moment. */
export interface Issuer {
  readonly position: number
  readonly hash: string
  readonly kind: IssuerKind
  readonly state: IssuerState
  /** Of a root, kept here or above: it has left the trust file. */
  readonly retired: boolean
  readonly certificate: Certificate
  readonly parent: Issuer | undefined
  /** A root's key as certified by the root before it. */
  readonly bridge: { certificate: Certificate; from: Issuer } | undefined
  /** The service named in the certificates that it issues. */
  readonly url: string | undefined
  /** Its own, or that of an issuer above it. */
  readonly revocation: Revocation | undefined
  readonly listNumber: number
  readonly logSize: number
  /** The identity hash of the issuer that the operator named to take over its leaves. */
  readonly replacedBy: string | undefined
}

const MAX_REMEMBERED = 1024
const remembered = new Map<string, Certificate>()

/** Issuers are read on every request, and their certificates never change. */
function certificateFrom(text: string): Certificate {
  const certificate = remembered.get(text) ?? readCertificate(JSON.parse(text))
  if (remembered.size >= MAX_REMEMBERED) remembered.clear()
  remembered.set(text, certificate)
  return certificate
}

export function revocationIn(row: Pick<IssuerRow, 'revoked_reason' | 'revoked_at'>): Revocation | undefined {
  return row.revoked_reason && row.revoked_at ? { reason: row.revoked_reason, time: row.revoked_at } : undefined
}

/** Oldest first, so a parent comes before its children. */
export async function loadIssuers(sql: Reader): Promise<Issuer[]> {
  const issuers = new Map<string | null | undefined, Issuer>()
  const rows = await sql.query<IssuerRow & { replaced_by: string | null; retired_above: string | null }>(
    `SELECT *, (SELECT value FROM xssl_settings WHERE name = 'successor ' || identity_hash) AS replaced_by,
      (SELECT value FROM xssl_settings WHERE name = 'retired ' || identity_hash) AS retired_above
      FROM xssl_issuers ORDER BY position`,
  )
  for (const row of rows) {
    if (row.state === 'moved') {
      throw new XttpsError('STORE_UNAVAILABLE', "The authority's data has moved to PostgreSQL. Restart this process.")
    }
    const parent = issuers.get(row.parent)
    const bridge = row.bridge ? certificateFrom(row.bridge) : undefined
    const from = issuers.get(bridge?.issuer_bind.identity_hash)
    issuers.set(row.identity_hash, {
      position: row.position,
      hash: row.identity_hash,
      kind: row.kind,
      state: row.state,
      retired: row.state === 'retired' || row.retired_above !== null,
      certificate: certificateFrom(row.certificate),
      parent,
      bridge: bridge && from && { certificate: bridge, from },
      url: row.url ?? undefined,
      revocation: revocationIn(row) ?? parent?.revocation,
      listNumber: row.list_number,
      logSize: row.log_size,
      replacedBy: row.replaced_by ?? undefined,
    })
  }
  return [...issuers.values()]
}

export function nameOf(issuer: Issuer): string {
  return `"${printable(issuer.certificate.subject)}"`
}

/** An issuer's subject. Where another has the same one, the start of its hash follows, which `--issuer` takes. */
export function labelOf(
  { subject, identity_hash }: Certificate,
  others: readonly { certificate: Certificate }[],
): string {
  const isShared = others.some(
    ({ certificate }) => certificate.subject === subject && certificate.identity_hash !== identity_hash,
  )
  return isShared ? `${subject} (${identity_hash.slice(0, 8)})` : subject
}

/** The issuer and its ancestors, root last. */
export function lineage(issuer: Issuer): Issuer[] {
  return issuer.parent ? [issuer, ...lineage(issuer.parent)] : [issuer]
}

export function rootOf(issuer: Issuer): Issuer {
  return issuer.parent ? rootOf(issuer.parent) : issuer
}

/** The last millisecond in which it is valid. */
export function endOf(issuer: Issuer): number {
  return parseTime(issuer.certificate.valid_to) + 999
}

/** Whether it is dated no later than now. One that was made while the clock ran ahead is not. */
export function hasBegun({ valid_from }: { valid_from: string }, now: number): boolean {
  return parseTime(valid_from) <= now
}

/** The most certificates that verifiers read after a leaf. */
export const MAX_ABOVE = CHAIN_LIMITS.maxCertificates - 1

/** The intermediates from an issuer up, then the cross-certificates to former roots that peers may still trust. */
export function certificatesAbove(issuer: Issuer, now: number): Certificate[] {
  if (issuer.parent) return [issuer.certificate, ...certificatesAbove(issuer.parent, now)]
  const { bridge } = issuer
  return bridge && isUsable(bridge.from, now) ? [bridge.certificate, ...certificatesAbove(bridge.from, now)] : []
}

/** What follows a leaf in its chain. Where they are too many for any verifier, the oldest are left out. */
export function chainAbove(issuer: Issuer, now: number): Certificate[] {
  return certificatesAbove(issuer, now).slice(0, MAX_ABOVE)
}

export function isUsable(issuer: Issuer, now: number): boolean {
  return !issuer.revocation && !rootOf(issuer).retired && now <= endOf(issuer)
}

/** Whether peers would accept what it signed now. */
export function canIssue(issuer: Issuer, now: number): boolean {
  return isUsable(issuer, now) && lineage(issuer).every(({ certificate }) => hasBegun(certificate, now))
}

export function assertUsable(issuer: Issuer, now: number): void {
  if (canIssue(issuer, now)) return
  if (isUsable(issuer, now)) {
    const remedy = "Check this machine's clock, or choose another issuer."
    throw new XttpsError('CERT_NOT_YET_VALID', `The issuer ${nameOf(issuer)} is dated in the future. ${remedy}`)
  }
  const remedy =
    rootOf(issuer).state === 'foreign'
      ? 'Choose another issuer, or have the authority above make a successor, and `xssl adopt` it.'
      : 'Choose another issuer, create an intermediate, or rotate the root.'
  if (issuer.revocation) throw new XttpsError('CERT_REVOKED', `The issuer ${nameOf(issuer)} is revoked. ${remedy}`)
  if (now > endOf(issuer)) throw new XttpsError('CERT_EXPIRED', `The issuer ${nameOf(issuer)} has expired. ${remedy}`)
  throw new XttpsError('CERT_UNTRUSTED', `The root of ${nameOf(issuer)} is retired. ${remedy}`)
}

/** The roots and intermediates that have their list and log in this authority. */
export function ownIssuers(issuers: readonly Issuer[]): Issuer[] {
  return issuers.filter(({ kind, state }) => kind !== 'status' && state !== 'foreign')
}

export function trustedRoots(issuers: readonly Issuer[]): Issuer[] {
  return issuers.filter(({ kind, retired }) => kind === 'root' && !retired)
}

/** The newest usable issuer under the newest root; failing that the oldest there, so that its fault is reported. */
export function activeIssuer(issuers: readonly Issuer[], now: number): Issuer {
  const roots = trustedRoots(issuers)
  const root = roots.findLast(({ certificate }) => hasBegun(certificate, now)) ?? roots.at(-1)
  const family = ownIssuers(issuers).filter((issuer) => rootOf(issuer) === root)
  const able = family.filter((issuer) => canIssue(issuer, now))
  const heirs = able.filter(({ replacedBy }) => !able.some(({ hash }) => hash === replacedBy))
  const active = heirs.at(-1) ?? able.at(-1) ?? family[0] ?? ownIssuers(issuers).at(-1)
  if (!active) throw new XttpsError('STORE_UNAVAILABLE', "The authority's database holds no issuer. Restore a backup.")
  return active
}

/** The issuer that a user named. Of several with one subject, as after a rotation, the newest. */
export function chooseIssuer(issuers: readonly Issuer[], choice: string | undefined, now: number): Issuer {
  if (choice === undefined) return activeIssuer(issuers, now)
  const text = String(choice).normalize('NFC')
  const own = ownIssuers(issuers)
  const byPrefix = /^[0-9a-f]{8,}$/i.test(text) ? own.filter(({ hash }) => hash.startsWith(text.toLowerCase())) : []
  const chosen =
    own.find(({ certificate }) => certificate.serial === normalizeSerial(text)) ??
    own.find(({ hash, certificate }) => [hash, fingerprint(certificate)].includes(normalizeDigest(text) ?? '')) ??
    own.findLast(({ certificate }) => certificate.subject === text) ??
    (byPrefix.length === 1 ? byPrefix[0] : undefined)
  if (chosen) return chosen
  throw new XttpsError('NOT_FOUND', `No issuer matches ${quote(text)}. There are: ${own.map(nameOf).join(', ')}.`)
}

/** An issuer's last 120 days, a month before default certificates start to be cut short, or the last third of a shorter life. */
export function isEnding({ validFrom, validTo }: Validity, now: number): boolean {
  return validTo - now <= Math.min(120 * DAY, (validTo - validFrom) / 3)
}

export function expiryWarning(issuer: Issuer, now: number): string[] {
  if (!isEnding(validityOf(issuer.certificate), now)) return []
  const left = endOf(issuer) - now
  const kind = issuer.kind === 'status' ? 'status signer' : issuer.kind
  const remedy =
    issuer.kind === 'root'
      ? 'Rotate the root.'
      : `Create a new ${kind}${kind === 'intermediate' ? ' of the same name' : ''}.`
  return [
    `The ${kind} ${nameOf(issuer)} ${left < 0 ? 'expired' : 'expires'} at ${issuer.certificate.valid_to}. ${remedy}`,
  ]
}
