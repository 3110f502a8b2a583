import type { CertificateRecord } from '../authority/types.ts'
import { fingerprint } from '../certificate/certificate.ts'
import type { Certificate, Constraints } from '../certificate/types.ts'
import { warnIfCommitted } from '../terminal/git.ts'
import { printFields } from '../terminal/layout.ts'
import { print, printJson, styled, type Text } from '../terminal/output.ts'
import { formatDuration } from '../terminal/values.ts'

export type Field = readonly [string, Text | undefined]

/** Prints a result: the value for programs, or what `show` prints for people. */
export function report(options: { json?: boolean }, value: unknown, show: () => void): void {
  if (options.json) printJson(value)
  else show()
}

/** A certificate as every `--json` shows it. Members are spelled as in the file formats. */
export function summarize(certificate: Certificate): Record<string, unknown> {
  return summaryOf(certificate, fingerprint(certificate))
}

function summaryOf(certificate: Certificate, fingerprint: string): Record<string, unknown> {
  const { subject, issuer, serial, identity_hash, valid_from, valid_to, extensions } = certificate
  return {
    subject,
    issuer,
    serial,
    fingerprint,
    identity_hash,
    algorithm: certificate.public_key.algorithm,
    valid_from,
    valid_to,
    usage: extensions.usage,
    dns: extensions.dns ?? [],
    ip: extensions.ip ?? [],
    roles: extensions.roles ?? [],
    metadata: extensions.metadata ?? {},
    constraints: extensions.constraints,
    revocation_url: extensions.revocation?.url,
  }
}

export function summarizeRecord(record: CertificateRecord): Record<string, unknown> {
  const { certificate, kind, status, revocation, renewedFrom } = record
  // A spread would take twice as long, which `xssl list` notices.
  return Object.assign(summaryOf(certificate, record.fingerprint), {
    kind,
    status,
    revocation,
    renewed_from: renewedFrom,
  })
}

/** A time, with how far it is from now. */
export function when(time: string): string {
  const distance = Date.parse(time) - Date.now()
  return `${time} (${distance < 0 ? `${formatDuration(-distance)} ago` : `in ${formatDuration(distance)}`})`
}

export function counted(amount: number, noun: string, plural = `${noun}s`): string {
  return `${amount} ${amount === 1 ? noun : plural}`
}

export function claimFields({ usage, dns, ip, roles, metadata }: Partial<Certificate['extensions']>): Field[] {
  return [
    ['Usage', usage?.join(', ')],
    ['DNS names', dns?.join(', ')],
    ['IP addresses', ip?.join(', ')],
    ['Roles', roles?.join(', ')],
    ['Metadata', metadata && JSON.stringify(metadata)],
  ]
}

export function certificateFields(certificate: Certificate): Field[] {
  const { extensions } = certificate
  return [
    ['Subject', styled('bold', certificate.subject)],
    ['Issuer', certificate.issuer],
    ['Valid from', when(certificate.valid_from)],
    ['Valid to', when(certificate.valid_to)],
    ...claimFields(extensions),
    ...constraintFields(extensions.constraints),
    ['Revocation', extensions.revocation?.url ?? 'no service'],
    ['Serial', certificate.serial],
    ['Fingerprint', fingerprint(certificate)],
    ['Algorithm', certificate.public_key.algorithm],
    ['Identity hash', certificate.identity_hash],
  ]
}

function constraintFields({ max_depth, permit, exclude }: Constraints = {}): Field[] {
  const permitted = (values: readonly string[] | undefined): string | undefined =>
    permit && (values?.join(', ') || 'none')
  return [
    ['Maximum depth', max_depth?.toString()],
    ['Permitted names', permitted(permit?.dns)],
    ['Permitted ranges', permitted(permit?.ip)],
    ['Permitted roles', permitted(permit?.roles)],
    ['Permitted subjects', permit?.subjects && (permit.subjects.join(', ') || 'none')],
    ['Excluded subjects', exclude?.subjects?.join(', ')],
    ['Excluded names', exclude?.dns?.join(', ')],
    ['Excluded ranges', exclude?.ip?.join(', ')],
  ]
}

/** Reports a new certificate and the files that hold it. */
export function reportIssued(
  options: { json?: boolean },
  verb: string,
  certificate: Certificate,
  files: Readonly<Record<string, string | undefined>>,
): void {
  if (files.identity) warnIfCommitted(files.identity, '*.id.json')
  report(options, { ...summarize(certificate), files }, () => {
    print(styled('green', verb), ' ', styled('bold', certificate.subject))
    printFields([
      ['Valid to', when(certificate.valid_to)],
      ...claimFields(certificate.extensions),
      ...constraintFields(certificate.extensions.constraints),
      ['Serial', certificate.serial],
      ['Fingerprint', fingerprint(certificate)],
      // Rules name an issuer by this hash, and a new intermediate is in no file that `xssl inspect` could show.
      ['Identity hash', certificate.extensions.usage.includes('issuer') ? certificate.identity_hash : undefined],
      ...Object.entries(files).map(([kind, path]): Field => [kind.replace(/^./, (first) => first.toUpperCase()), path]),
    ])
  })
}
