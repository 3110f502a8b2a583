import { join } from 'node:path'
import { generateKey, type SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import type { Authority, Issued } from '../../authority/types.ts'
import { formatChain } from '../../certificate/chain.ts'
import { encodeIdentity } from '../../certificate/identity.ts'
import { parseRequest } from '../../certificate/request.ts'
import { parseFile } from '../../files/read.ts'
import { type OutputFile, writeFiles } from '../../files/write.ts'
import { type AuthorityOptions, newSignerIn, withAuthority } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { note, warn } from '../../terminal/output.ts'
import { askNewPassword, givenPassword, readPasswordFile } from '../../terminal/password.ts'
import { usageError } from '../../terminal/run.ts'
import { warnIfUnrevocable, warnOfWiderCertificates } from '../cautions.ts'
import { checkOutputsFor, type OutputFlags, prefixFor } from '../file-names.ts'
import { CONSTRAINT_FLAGS, type ConstraintFlags, constraintsOf, type ProfileFlags, profileOf } from '../profile.ts'
import { reportIssued } from '../report.ts'

interface IssueOptions extends AuthorityOptions, OutputFlags, ProfileFlags, ConstraintFlags {
  algorithm?: SignatureAlgorithm
  request?: string
  issuer?: string
  keyPasswordFile?: string
  protect?: boolean
  dir?: string
  url?: string
  replaces?: string
  newSigner?: string
}

const ISSUER_FLAGS = [...CONSTRAINT_FLAGS, 'dir', 'url', 'replaces'] as const
const PEER_FLAGS = ['dns', 'ip', 'role', 'meta', 'request', 'out', 'force'] as const

export async function issue(subject: string | undefined, options: IssueOptions): Promise<void> {
  const usage = options.usage?.join().toLowerCase()
  if (usage === 'issuer') return issueIntermediate(subject, options)
  refuseFlags(options, ISSUER_FLAGS, 'is for an intermediate: add --usage issuer')
  if (usage === 'status') return issueStatusSigner(subject, options)
  refuseFlags(options, ['newSigner'], 'is for --usage issuer or --usage status')
  if (options.request) return issueForRequest(subject, options.request, options)
  if (subject === undefined) throw usageError('Name the subject, as in `xssl issue alice`, or pass --request FILE.')
  return issueIdentity(subject, options)
}

async function issueIdentity(subject: string, options: IssueOptions): Promise<void> {
  const profile = profileOf(options)
  const prefix = prefixFor(subject, options.out)
  const files = { identity: `${prefix}.id.json`, certificate: `${prefix}.cert.json` }
  const outputs = [{ path: files.identity, secret: true }, { path: files.certificate }]
  checkOutputsFor(subject, outputs, options, [options.passwordFile, options.keyPasswordFile])
  const chosen = await newKeyPassword(options, files.identity)
  const given = options.passwordFile === undefined ? undefined : givenPassword(options)
  const key = generateKey(options.algorithm)

  await withAuthority({ ...options, password: given }, async (authority, opened) => {
    const issued = await authority.issue({ subject, ...profile, publicKey: key.publicKey, issuer: options.issuer })
    // Where the authority had no use for --password-file, it can only have been meant for the new key.
    const password = chosen ?? (opened.askedForPassword() ? undefined : given)
    const identity = await encodeIdentity({ ...issued, signer: key }, { password })
    deliver(issued, options, [
      { path: files.identity, data: identity, secret: true },
      { path: files.certificate, data: formatChain(issued) },
    ])
    if (password !== chosen)
      note(`The authority has no password, so the one in ${options.passwordFile} protects the new key.`)
    await warnOfSurprises(authority, issued)
    reportIssued(options, 'Issued', issued.certificate, files)
  })
}

async function issueForRequest(subject: string | undefined, file: string, options: IssueOptions): Promise<void> {
  const request = await parseFile(file, parseRequest)
  const overrides = { ...profileOf(options), subject: subject ?? request.subject, issuer: options.issuer }
  const path = `${prefixFor(overrides.subject, options.out)}.cert.json`
  checkOutputsFor(overrides.subject, [{ path }], options, [file, options.passwordFile])
  await withAuthority(options, async (authority) => {
    const issued = await authority.issueFromRequest(request, overrides)
    deliver(issued, options, [{ path, data: formatChain(issued) }])
    await warnOfSurprises(authority, issued)
    reportIssued(options, 'Issued', issued.certificate, { certificate: path })
  })
}

async function warnOfSurprises(authority: Authority, { certificate }: Issued): Promise<void> {
  await warnIfUnrevocable(certificate)
  await warnOfWiderCertificates(authority, certificate.subject, certificate.extensions.roles)
}

async function issueIntermediate(name: string | undefined, options: IssueOptions): Promise<void> {
  if (name === undefined) throw usageError('Name the intermediate, as in `xssl issue "Acme EU" --usage issuer`.')
  refuseFlags(options, PEER_FLAGS, 'is not for an intermediate: see --permit-* and --dir')
  const { issuer, algorithm, validFor, url, dir, replaces } = options
  if (!dir)
    refuseFlags(options, ['keyPasswordFile', 'protect'], "needs --dir: a key kept here has this authority's password")
  const password = await newKeyPassword(options, `the authority in ${dir}`)
  const constraints = constraintsOf(options)
  const signer = await newSignerIn(options.newSigner)
  const issued = await withAuthority(options, (authority) =>
    authority.createIntermediate({
      name,
      issuer,
      algorithm,
      validFor,
      constraints,
      url,
      dir,
      password,
      replaces,
      signer,
    }),
  )
  issued.warnings.forEach(warn)
  await warnIfUnrevocable(issued.certificate)
  const directory = dir ?? options.ca
  reportIssued(options, 'Issued the intermediate', issued.certificate, {
    directory,
    trust: join(directory, 'root.cert.json'),
  })
}

async function issueStatusSigner(subject: string | undefined, options: IssueOptions): Promise<void> {
  if (subject !== undefined) throw usageError('A status signer is named after its issuer. Leave the subject out.')
  refuseFlags(options, [...PEER_FLAGS, 'keyPasswordFile'], 'is not for a status signer')
  const { issuer, algorithm, validFor } = options
  // Its purpose is a service that starts unattended, so it shares the authority's password only on request.
  const password = options.protect ? undefined : null
  const signer = await newSignerIn(options.newSigner)
  const issued = await withAuthority(options, (authority) =>
    authority.createStatusSigner({ issuer, algorithm, validFor, password, signer }),
  )
  issued.warnings.forEach(warn)
  reportIssued(options, 'Issued the status signer', issued.certificate, { directory: options.ca })
}

async function newKeyPassword({ keyPasswordFile, protect }: IssueOptions, what: string): Promise<string | undefined> {
  if (keyPasswordFile) return readPasswordFile(keyPasswordFile)
  return protect ? askNewPassword(what, 'Pass --key-password-file FILE.') : undefined
}

/** The certificate is on record before its files exist, so none is ever about that the authority could not revoke. */
function deliver(issued: Issued, { force }: IssueOptions, files: readonly OutputFile[]): void {
  try {
    writeFiles(files, { overwrite: force })
  } catch (error) {
    note(`A certificate was recorded but not saved. Drop it with \`xssl revoke ${issued.certificate.serial}\`.`)
    throw error
  }
  issued.warnings.forEach(warn)
}
