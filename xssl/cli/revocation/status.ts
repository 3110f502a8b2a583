import { XttpsError } from '../../../crypto-core/error.ts'
import { labelOf } from '../../authority/state/issuers.ts'
import type { Authority, CertificateRecord, IssuerInfo } from '../../authority/types.ts'
import { NO_SERVICE_WARNING } from '../../authority/warnings.ts'
import type { Certificate } from '../../certificate/types.ts'
import { loadChainFile } from '../../files/chain-file.ts'
import { loadTrust } from '../../files/load.ts'
import type { StatusResponse } from '../../revocation/documents/types.ts'
import { queryStatus } from '../../revocation/following/query.ts'
import type { AuthorityOptions } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { printFields, printTable } from '../../terminal/layout.ts'
import { print, styled, type Text, warn } from '../../terminal/output.ts'
import { usageError } from '../../terminal/run.ts'
import { formatDuration } from '../../terminal/values.ts'
import { warnIfAuthorityCommitted } from '../cautions.ts'
import { reportRecords } from '../certificates/list.ts'
import { issuersOf } from '../issuer.ts'
import { type RemoteFlags, withOperated } from '../operators/remote.ts'
import { type Field, report, summarize, summarizeRecord, when } from '../report.ts'
import { resolveTarget } from './target.ts'

export async function status(target: string | undefined, options: RemoteFlags & { url?: string }): Promise<void> {
  if (options.remote !== undefined) refuseFlags(options, ['url'], 'cannot go with --remote')
  else if (options.trust) {
    refuseFlags(options, ['identity', 'identityPasswordFile'], 'needs --remote URL')
    if (target === undefined) throw usageError('With --trust, name a certificate or identity file.')
    return askService(target, options.trust, options)
  }
  refuseFlags(options, ['url'], "needs --trust FILE, the roots against which the service's answer is checked")
  await withOperated(options, async (authority) => {
    if (target === undefined) return reportAuthority(authority, options)
    const records = await authority.find(await resolveTarget(authority, target))
    if (records.length === 0) throw new XttpsError('NOT_FOUND', `Nothing matches "${target}". See \`xssl list\`.`)
    await reportRecords(options, [records])
    if (!records.some((record) => record.status === 'valid')) process.exitCode = 1
  })
}

export async function reportAuthority(
  authority: Pick<Authority, 'status'>,
  options: AuthorityOptions & { remote?: string | undefined },
): Promise<void> {
  const { issuers, handedOver, certificates, warnings, ...facts } = await authority.status()
  const { name, url, formerUrls, listLife, auditRetention, database, logSize } = facts
  const { valid, expired, revoked, untrusted, expiringSoon } = certificates
  if (url === undefined) warnings.push(NO_SERVICE_WARNING)
  warnings.forEach(warn)
  if (options.remote === undefined) warnIfAuthorityCommitted(options.ca)
  const value = {
    name,
    url,
    former_urls: formerUrls.map(({ url, neededUntil }) => ({ url, needed_until: neededUntil ?? null })),
    list_life_seconds: listLife / 1000,
    audit_retention_seconds: auditRetention / 1000,
    database,
    issuers: issuers.map(({ certificate, kind, active, hasKey, keyFile, revoked, retired, successor }) => ({
      ...summarize(certificate),
      kind,
      active,
      revoked,
      retired,
      successor,
      key_file: hasKey ? keyFile : undefined,
    })),
    handed_over: handedOver.map(summarizeRecord),
    certificates: { valid, expired, revoked, untrusted, expiring_soon: expiringSoon },
    log_size: logSize,
    warnings,
  }
  const roots = issuers.filter(({ kind, retired }) => kind === 'root' && !retired)
  const inTrustFile = (former: string): string =>
    roots.some(({ certificate }) => certificate.extensions.revocation?.url === former)
      ? '. root.cert.json names it, so `login`, `enroll` and `log` need --url beside --trust'
      : ''
  report(options, value, () => {
    printFields([
      ['Authority', styled('bold', name)],
      ['Service', url ?? 'none'],
      ...formerUrls.map(
        ({ url, neededUntil }): Field => [
          'Former URL',
          `${url}, ${neededUntil ? `needed until ${when(neededUntil)}` : 'no longer needed'}${inTrustFile(url)}`,
        ],
      ),
      ['Life of lists', formatDuration(listLife)],
      ['Routine events kept', formatDuration(auditRetention)],
      ['Database', database],
      ['Certificates', `${valid} valid (${expiringSoon} expiring soon), ${revoked} revoked, ${expired} expired`],
      ['Untrusted', untrusted > 0 ? `${untrusted} under a retired root. See: xssl list --status untrusted` : undefined],
      ['Log entries', String(logSize)],
    ])
    print()
    const all = [...issuers, ...handedOver]
    const rows = all.map((each) => [
      labelOf(each.certificate, all),
      'status' in each ? handedOverRole(each) : issuerRole(each),
      when(each.certificate.valid_to),
      each.certificate.serial,
      'status' in each ? 'handed over' : (each.hasKey && each.keyFile) || 'not here',
    ])
    printTable(['ISSUER', 'KIND', 'VALID TO', 'SERIAL', 'KEY'], rows)
  })
}

function issuerRole({ kind, active, revoked, retired, successor }: IssuerInfo): Text {
  const state = revoked ? 'revoked' : retired ? 'retired' : active ? 'active' : successor && 'replaced'
  return state ? styled(state === 'active' ? 'green' : 'red', `${kind} (${state})`) : kind
}

function handedOverRole({ kind, status }: CertificateRecord): Text {
  return status === 'valid' ? kind : styled('red', `${kind} (${status})`)
}

async function askService(file: string, trust: string, options: { url?: string; json?: boolean }): Promise<void> {
  const chainFile = await loadChainFile(file)
  const { leaf } = chainFile
  const issuers = issuersOf(chainFile, (await loadTrust(trust)).roots)
  const { status, entry, this_update } =
    (await revokedAmong(issuers, options.url)) ?? (await queryStatus(leaf, issuers[0], { url: options.url }))
  const revocation = entry && { reason: entry.reason, time: entry.time }
  report(options, { ...summarize(leaf), status, revocation, this_update }, () =>
    printFields([
      ['Subject', styled('bold', leaf.subject)],
      ['Serial', leaf.serial],
      ['Status', styled(status === 'good' ? 'green' : 'red', status)],
      ['Reason', entry?.reason],
      ['Revoked at', entry && when(entry.time)],
      ['Answered at', this_update],
    ]),
  )
  if (status !== 'good') process.exitCode = 1
}

/** An answer is about one certificate, and a leaf is no better than its issuers. They are asked about from the top. */
async function revokedAmong(issuers: readonly Certificate[], url?: string): Promise<StatusResponse | undefined> {
  let parent: Certificate | undefined
  for (const issuer of issuers.toReversed()) {
    const response = parent && (await queryStatus(issuer, parent, { url }).catch(() => undefined))
    if (response?.status === 'revoked') {
      warn(`Its issuer "${issuer.subject}" is revoked.`)
      return response
    }
    // An offline root answers no status request.
    if (parent && response?.status !== 'good')
      warn(`No status for its issuer "${issuer.subject}". Use \`xssl verify\`.`)
    parent = issuer
  }
  return undefined
}
