import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, isIssuedBy } from '../../certificate/certificate.ts'
import { normalizeDigest, normalizeSerial } from '../../certificate/names.ts'
import type { Certificate } from '../../certificate/types.ts'
import type { ChainFile } from '../../files/chain-file.ts'
import { loadTrust } from '../../files/load.ts'
import { type LogReader, remoteLog } from '../../log/reader.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { usageError } from '../../terminal/run.ts'
import { issuersOf } from '../issuer.ts'

const MIN_HASH_PREFIX = 8

export interface SourceOptions extends AuthorityOptions {
  trust?: string
  url?: string
  issuer?: string
}

export interface Log {
  issuer: Certificate
  reader: LogReader
}

/**
 * Opens the logs that a command is about: that of the file's issuer, or of `--issuer`, or else every one. They
 * are read from the service where there is `--trust`, and otherwise from the local authority.
 */
export async function withLogs<T>(
  chainFile: ChainFile | undefined,
  options: SourceOptions,
  work: (logs: [Log, ...Log[]]) => Promise<T>,
): Promise<T> {
  if (chainFile) refuseFlags(options, ['issuer'], 'is not needed: the file names its issuer')
  if (options.trust) {
    const { roots } = await loadTrust(options.trust)
    const issuers = chainFile ? issuersOf(chainFile, roots).slice(0, 1) : select(roots, options.issuer)
    const open = (issuer: Certificate): Log => {
      const url = options.url ?? (chainFile?.leaf ?? issuer).extensions.revocation?.url
      if (!url) throw usageError("The certificate names no service. Pass the authority's address with --url.")
      return { issuer, reader: remoteLog({ url, log: issuer.identity_hash }) }
    }
    return work(atLeastOne(issuers.map(open), options.trust))
  }
  refuseFlags(options, ['url'], "needs --trust FILE, the roots against which the service's answers are checked")
  return withAuthority(options, async (authority) => {
    // A log is read with the key that signs its checkpoints: the issuer's own, or a status signer's.
    const all = await authority.issuers()
    const signs = (hash: string): boolean =>
      all.some(
        ({ hasKey, identityHash, kind, certificate }) =>
          hasKey && hash === (kind === 'status' ? certificate.issuer_bind.identity_hash : identityHash),
      )
    const usable = all
      .filter(({ kind, identityHash }) => kind !== 'status' && signs(identityHash))
      .sort((a, b) => Number(b.active) - Number(a.active))
      .map(({ certificate }) => certificate)
    const issuers = chainFile
      ? usable.filter((issuer) => isIssuedBy(chainFile.leaf, issuer))
      : select(usable, options.issuer)
    const logs: Log[] = []
    for (const issuer of issuers) logs.push({ issuer, reader: await authority.log({ issuer: issuer.identity_hash }) })
    return work(atLeastOne(logs, options.ca))
  })
}

/** By the same spellings that `--issuer` takes where something is signed. */
function isNamed(issuer: Certificate, typed: string): boolean {
  const digest = normalizeDigest(typed)
  return (
    issuer.subject === typed.normalize('NFC') ||
    issuer.serial === normalizeSerial(typed) ||
    issuer.identity_hash === digest ||
    fingerprint(issuer) === digest ||
    (typed.length >= MIN_HASH_PREFIX && issuer.identity_hash.startsWith(typed.toLowerCase()))
  )
}

/** A log belongs to a key, and a key may have several certificates. */
function select(issuers: readonly Certificate[], wanted: string | undefined): Certificate[] {
  return [
    ...new Map(
      issuers
        .filter((issuer) => wanted === undefined || isNamed(issuer, wanted))
        .map((issuer) => [issuer.identity_hash, issuer]),
    ).values(),
  ]
}

function atLeastOne([first, ...rest]: Log[], place: string): [Log, ...Log[]] {
  if (!first)
    throw new XttpsError('NOT_FOUND', `${place} has no such issuer, or not its key. Check --ca, --trust and --issuer.`)
  return [first, ...rest]
}
