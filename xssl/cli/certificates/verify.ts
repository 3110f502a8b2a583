import { XttpsError } from '../../../crypto-core/error.ts'
import type { Authority } from '../../authority/types.ts'
import { fingerprint } from '../../certificate/certificate.ts'
import { encodeChain } from '../../certificate/chain.ts'
import { type ChainFile, loadChainFile } from '../../files/chain-file.ts'
import { loadTrust } from '../../files/load.ts'
import type { EntryCheck, PathEntry } from '../../path/condition.ts'
import type { Explanation } from '../../path/explain.ts'
import { Standing } from '../../revocation/knowledge/standing.ts'
import { type RevocationOptions, scopeOf } from '../../revocation/options.ts'
import { awaited } from '../../runtime/timers.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { printFields, printTree, type Tree } from '../../terminal/layout.ts'
import { print, styled, warn } from '../../terminal/output.ts'
import { readListFiles } from '../../terminal/revocation-lists.ts'
import { parseTrust } from '../../trust/trust.ts'
import { type Explained, explainChain, explainWithRevocation, type ValidateOptions } from '../../trust/validate.ts'
import { termsOf, type VerifiedChain } from '../../trust/verified.ts'
import { Verifier } from '../../verifier.ts'
import { warnOfUnknownAttachments } from '../cautions.ts'
import { claimFields, report, summarize, when } from '../report.ts'

interface VerifyOptions extends AuthorityOptions {
  trust?: string
  name?: string
  usage?: 'client' | 'server'
  explain?: boolean
  crl?: string[]
  offline?: boolean
  softFail?: boolean
}

type Question = Omit<ValidateOptions, 'trust'>

export async function verify(file: string, options: VerifyOptions): Promise<void> {
  if (!options.trust) refuseFlags(options, ['crl', 'offline', 'softFail'], 'needs --trust FILE')
  const chainFile = await loadChainFile(file)
  warnOfUnknownAttachments(chainFile)
  const question = { now: Date.now(), name: options.name, purpose: options.usage }
  const { verified, error, explanation } = options.trust
    ? await asPeer(chainFile, question, options.trust, options)
    : await withAuthority(options, (authority) => asAuthority(chainFile, question, authority))

  const value = {
    valid: !error,
    ...summarize(chainFile.leaf),
    // A policy may vouch for less than the certificate claims.
    ...(verified && { ...vouchedFor(verified), path: pathOf(verified) }),
    error: error && { code: error.code, message: error.message },
    explanation: options.explain ? explanation : undefined,
  }
  report(options, value, () => {
    if (options.explain) printTree(treeOf(explanation))
    if (!verified) return
    print(styled('green', 'Valid'), ' ', styled('bold', verified.subject))
    printFields([
      ['Path', pathOf(verified).join(' < ')],
      ['Valid to', when(chainFile.leaf.valid_to)],
      ...claimFields({ ...chainFile.leaf.extensions, ...vouchedFor(verified), metadata: undefined }),
      ['Fingerprint', verified.fingerprint],
    ])
  })
  if (error) throw error
}

/** The verdict is that of the verifier which servers and clients use. */
async function asPeer(
  chainFile: ChainFile,
  question: Question,
  file: string,
  options: VerifyOptions,
): Promise<Explained> {
  const trust = await loadTrust(file)
  const revocation: RevocationOptions = {
    lists: readListFiles(options.crl),
    network: options.offline ? 'none' : 'on-use',
    softFail: options.softFail,
    shared: true,
  }
  const { name, purpose } = question
  const verifier = new Verifier(revocation)
  try {
    const outcome = await verifier.verify(encodeChain(chainFile), { trust, name, purpose }).then(
      (verified) => ({ verified }),
      (error: unknown) => {
        if (error instanceof XttpsError) return { error }
        throw error
      },
    )
    const rules = { ...question, trust }
    const { verified } = explainChain(chainFile, rules)
    const checkEntry =
      verified && options.explain ? await revocationCheckFor(termsOf(verified).entries, revocation) : undefined
    return { ...outcome, explanation: explainWithRevocation(chainFile, rules, checkEntry).explanation }
  } finally {
    verifier.close()
  }
}

/** A verifier stops asking once its verdict is settled. The tree is to show every entry, so each is asked about. */
async function revocationCheckFor(entries: readonly PathEntry[], revocation: RevocationOptions): Promise<EntryCheck> {
  const scope = scopeOf(revocation)
  const standing = (entry: PathEntry): Standing => new Standing({ entries: [entry], condition: entry }, scope)
  await awaited(Promise.all(entries.map((entry) => standing(entry).refresh(Date.now()))))
  return (entry) => standing(entry).checkEntry(entry, Date.now())
}

/** The database is the source of every list, so it is asked directly: no key, password or service is needed. */
async function asAuthority(chainFile: ChainFile, question: Question, authority: Authority): Promise<Explained> {
  const revoked = new Map<string, XttpsError>()
  for (const certificate of chainFile.chain) {
    const revocation = await authority.revocationOf(certificate)
    if (!revocation) continue
    const message = `The certificate of "${certificate.subject}" was revoked at ${revocation.time} (${revocation.reason}). Issue a new one.`
    revoked.set(fingerprint(certificate), new XttpsError('CERT_REVOKED', message))
  }
  const trust = parseTrust(await authority.roots())
  const verdict = explainWithRevocation(chainFile, { ...question, trust }, (entry) => revoked.get(entry.fingerprint))
  const { issuer, issuer_bind } = chainFile.leaf
  if (
    verdict.verified &&
    !(await authority.issuers()).some(({ identityHash }) => identityHash === issuer_bind.identity_hash)
  ) {
    warn(`"${issuer}" keeps its own revocations, which were not checked. Pass its directory with --ca, or use --trust.`)
  }
  return verdict
}

function vouchedFor({ subject, dns, ip, roles, metadata }: VerifiedChain): Partial<VerifiedChain> {
  return { subject, dns, ip, roles, metadata }
}

function pathOf({ chain, root }: VerifiedChain): string[] {
  return [...chain.filter(({ serial }) => serial !== root.serial), root].map(({ subject }) => subject)
}

function treeOf({ label, ok, code, children }: Explanation): Tree {
  const mark = ok ? styled('green', 'pass') : styled('red', 'FAIL')
  return {
    label: [mark, ` ${label}`, code && children.length === 0 ? ` [${code}]` : ''],
    children: children.map(treeOf),
  }
}
