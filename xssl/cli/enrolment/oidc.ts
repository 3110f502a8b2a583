import { lstatSync } from 'node:fs'
import { generateKey, type SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import { formatChain, leafOf } from '../../certificate/chain.ts'
import { encodeIdentity, type Identity } from '../../certificate/identity.ts'
import { validityOf } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { isOutage } from '../../enrolment/exchange.ts'
import { enrollWithOidc, type OidcService } from '../../enrolment/oidc/enroll.ts'
import { oidcIdentity } from '../../enrolment/oidc/identity.ts'
import { readOidcToken } from '../../enrolment/oidc/messages.ts'
import { isProtected, loadChainFile } from '../../files/chain-file.ts'
import { loadTrust } from '../../files/load.ts'
import { parseSecretFile } from '../../files/read.ts'
import { updateFile, writeFiles } from '../../files/write.ts'
import { deferred } from '../../runtime/async.ts'
import { awaited, pause } from '../../runtime/timers.ts'
import { runDaemon } from '../../terminal/daemon.ts'
import { printJson, warn } from '../../terminal/output.ts'
import { chosenPassword, type PasswordOptions } from '../../terminal/password.ts'
import { describeError, usageError } from '../../terminal/run.ts'
import type { Trust } from '../../trust/trust.ts'
import { checkOutputsFor, isDirectoryPrefix, isOwnFile, type OutputFlags, prefixFor } from '../file-names.ts'
import { reportIssued, summarize } from '../report.ts'
import { Hook, type ReaderFlags } from './hook.ts'
import { SignOnTrust, warnIfLeftBehind } from './trust.ts'

export interface OidcFlags extends OutputFlags, PasswordOptions, ReaderFlags {
  oidcTokenFile?: string
  trust?: string
  url?: string
  provider?: string
  watch?: boolean
  algorithm?: SignatureAlgorithm
  protect?: boolean
  json?: boolean
}

/** Where a provider's token is traded, and how the result is kept. */
export interface Enrolment {
  service: OidcService
  /** Gives the path of the identity file. */
  save(identity: Identity): Promise<string>
}

/** `oidcIdentity` paces its own tries, and is only asked this often whether one is due. */
const POLL_INTERVAL = 250

function planFiles(subject: string | undefined, options: OidcFlags): Record<'identity' | 'certificate', string> {
  const prefix = prefixFor(subject ?? '', options.out)
  const files = { identity: `${prefix}.id.json`, certificate: `${prefix}.cert.json` }
  const outputs = [{ path: files.identity, secret: true }, { path: files.certificate }]
  checkOutputsFor(subject, outputs, options, [options.oidcTokenFile, options.trust, options.passwordFile])
  return files
}

/** Signing in again needs no --force: nothing is lost with an older identity of the same subject and no longer life. */
async function supersedes(leaf: Certificate, path: string): Promise<boolean> {
  const old = (await loadChainFile(path).catch(() => undefined))?.leaf
  if (old?.subject !== leaf.subject) return false
  const [was, is] = [validityOf(old), validityOf(leaf)]
  return was.validTo <= is.validTo && was.validTo - was.validFrom <= is.validTo - is.validFrom
}

/** A file may be open to many because it holds no key, or one under a password. Its mode is then not for a bare key. */
async function isModeFitForKey(path: string, password: string | undefined): Promise<boolean> {
  const privateKey = (await loadChainFile(path).catch(() => undefined))?.privateKey
  return privateKey !== undefined && (password !== undefined || !isProtected(privateKey))
}

export async function prepareEnrolment(options: OidcFlags): Promise<Enrolment> {
  const { out, provider, mode } = options
  if (options.trust === undefined) throw usageError('Give --trust root.cert.json: the token is sent to nobody else.')
  const trust = await loadTrust(options.trust)
  const url = options.url ?? trust.roots[0]?.extensions.revocation?.url
  if (url === undefined) throw usageError("The trust file names no service. Give the service's --url.")
  if (out !== undefined && !isDirectoryPrefix(out)) planFiles(undefined, { ...options, force: true })
  const password = await chosenPassword(options, 'the new key')
  let written: string | undefined

  async function save(identity: Identity): Promise<string> {
    const leaf = leafOf(identity)
    const path = `${prefixFor(leaf.subject, out)}.id.json`
    const isSuccessor = path === written || (await supersedes(leaf, path))
    const force = Boolean(options.force) || isSuccessor
    const files = planFiles(leaf.subject, { ...options, force })
    const outputs = [
      { path: files.identity, data: await encodeIdentity(identity, { password }), secret: true, mode },
      { path: files.certificate, data: formatChain(identity) },
    ]
    // A successor takes the file's place as a renewal does, so that its readers keep their access.
    const isFit = await isModeFitForKey(path, password)
    // What this process wrote may since have been given to its reader.
    const isOurs = (file: string): boolean =>
      isOwnFile(file) || (path === written && lstatSync(file, { throwIfNoEntry: false })?.isFile() === true)
    const kept = outputs.filter((file) => isSuccessor && (isFit || !file.secret) && isOurs(file.path))
    writeFiles(
      outputs.filter((file) => !kept.includes(file)),
      { overwrite: force },
    )
    for (const file of kept) updateFile(file.path, file.data, file.mode)
    written = path
    if (options.watch && options.json) printJson({ ...summarize(leaf), files }, { compact: true })
    else reportIssued(options, 'Enrolled', leaf, files)
    if (!options.watch) await warnIfLeftBehind(files.identity, trust)
    return files.identity
  }
  return { service: { url, trust, provider, onWarning: warn }, save }
}

export async function enrollFromFile(file: string, options: OidcFlags): Promise<void> {
  const { service, save } = await prepareEnrolment(options)
  const token = async (): Promise<string> => parseSecretFile(file, 'token', readOidcToken)
  const hook = new Hook(options.exec)
  if (!options.watch) {
    return hook.run(await save(await enrollWithOidc(service, await token(), generateKey(options.algorithm))))
  }

  // Only a refusal before the first certificate ends the watch, or a file that cannot be saved. Later, a fresh token or a
  // lifted bar may come at any time.
  const onError = (error: Error): void => warn(describeError(error))
  const following = await SignOnTrust.start(options.trust as string, options, hook)
  const trust = (): Promise<Trust> => following.current()
  const { promise: unsaved, reject: fail } = deferred<never>()
  const onEnroll = (enrolled: Identity): Promise<void> =>
    save(enrolled).then(async (path) => {
      await following.keepBeside(path)
      void hook.run(path)
    }, fail)
  const identity = oidcIdentity({
    url: service.url,
    provider: service.provider,
    trust,
    token,
    algorithm: options.algorithm,
    onEnroll,
    onError,
    onWarning: warn,
  })
  try {
    await runDaemon((untilStopped) =>
      awaited(Promise.race([untilStopped(), unsaved, outlastOutage(identity, onError).then(() => unsaved)])),
    )
  } finally {
    identity.close()
    following.close()
    hook.close()
  }
}

/** Waits for the first certificate, since a pod may well start before its authority. Ends when the provider is closed. */
async function outlastOutage(identity: () => Promise<Identity>, onError: (error: Error) => void): Promise<Identity> {
  let reported: unknown
  for (;;) {
    try {
      return await identity()
    } catch (error) {
      if (!isOutage(error)) throw error
      if (error !== reported) onError(error)
      reported = error
      await pause(POLL_INTERVAL)
    }
  }
}
