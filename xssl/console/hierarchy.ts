// The console's card of roots and intermediates.
import { activeIssuer, endOf, type Issuer, isEnding, labelOf, rootOf } from '../authority/state/issuers.ts'
import type { CertificateRecord } from '../authority/types.ts'
import { validityOf } from '../certificate/time.ts'
import type { Certificate } from '../certificate/types.ts'
import { badge, card, disclosure, h, moment, type Part, type Tone, table } from '../dashboard/view.ts'

interface Branch {
  certificate: Certificate
  parent: string | undefined
  kind: string
  standing: string
  url?: string | undefined
}

const TONES: Record<string, Tone> = { valid: 'good', issuing: 'good', ending: 'warn', retired: 'plain' }

function issuerBranch(issuer: Issuer, active: Issuer, now: number): Branch {
  function standing(): string {
    if (issuer.revocation) return 'revoked'
    if (now > endOf(issuer)) return 'expired'
    if (rootOf(issuer).retired) return issuer.parent ? 'untrusted' : 'retired'
    if (isEnding(validityOf(issuer.certificate), now)) return 'ending'
    return issuer === active ? 'issuing' : 'valid'
  }
  const { certificate, parent, kind, url } = issuer
  return {
    certificate,
    parent: parent?.hash,
    kind: kind === 'status' ? 'status signer' : kind,
    standing: standing(),
    url,
  }
}

function handedOverBranch({ certificate, status }: CertificateRecord, now: number): Branch {
  const standing = status === 'valid' && isEnding(validityOf(certificate), now) ? 'ending' : status
  return { certificate, parent: certificate.issuer_bind.identity_hash, kind: 'handed over', standing }
}

function branchRow({ certificate, kind, standing, url }: Branch, label: string, depth: number, now: number): Part[] {
  const { serial, identity_hash, public_key, extensions } = certificate
  const { validFrom, validTo } = validityOf(certificate)
  const tone = TONES[standing] ?? 'bad'
  const details = disclosure(`issuer-${serial}`, label, {
    Hash: identity_hash,
    Serial: serial,
    Key: public_key.algorithm,
    Service: url,
    Limits: extensions.constraints && JSON.stringify(extensions.constraints),
  })
  const left = Math.max(0, (validTo - now) / (validTo - validFrom)).toFixed(2)
  return [
    h(['div', { class: 'branch', size: String(depth) }], details),
    h('span.time', kind),
    badge(tone, standing),
    h('div', moment(validTo, now), h(['div', { class: `life ${tone}`, size: left }])),
  ]
}

export function hierarchy(issuers: readonly Issuer[], handedOver: readonly CertificateRecord[], now: number): Part {
  const active = activeIssuer(issuers, now)
  const branches = [
    ...issuers.map((issuer) => issuerBranch(issuer, active, now)),
    ...handedOver.map((record) => handedOverBranch(record, now)),
  ]
  function rowsBelow(hash: string | undefined, depth: number): Part[][] {
    return branches
      .filter(({ parent }) => parent === hash)
      .flatMap((branch) => [
        branchRow(branch, labelOf(branch.certificate, branches), depth, now),
        ...rowsBelow(branch.certificate.identity_hash, depth + 1),
      ])
  }
  return card('half', 'Hierarchy', [], table(['Issuer', 'Kind', 'Status', 'Ends'], rowsBelow(undefined, 0), 'None.'))
}
