import { resolve } from 'node:path'
import { checkNames } from '../../crypto-core/arguments.ts'
import { equalBytes } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { encodeChain, leafOf } from '../certificate/chain.ts'
import { carryEndorsements } from '../certificate/endorsement.ts'
import type { Identity } from '../certificate/identity.ts'
import type { ChainLike } from '../certificate/types.ts'
import { type AuthorityRoots, type RootsListener, warnIfBehind } from '../enrolment/current-root.ts'
import { keepRenewed, type RenewingIdentity, type RenewingOptions } from '../enrolment/provider.ts'
import { contained } from '../runtime/callbacks.ts'
import { changedMeanwhile, loadChainFile, updateChainFile } from './chain-file.ts'
import type { LoadIdentityOptions } from './load.ts'
import { withLock } from './lock.ts'
import { staleTrustWarnings, trustPathOf } from './own-trust.ts'
import { type FilePath, fileError, pathOf } from './read.ts'
import { warnProcess, watchIdentity } from './watch.ts'

export interface RenewingFileOptions
  extends LoadIdentityOptions,
    Pick<RenewingOptions, 'url' | 'fetch' | 'trust' | 'complete'> {
  /** Hears of each renewal once it is in the file. */
  onRenew?: ((identity: Identity) => void) | undefined
  /** Hears of each failure to renew, save or read, and keeps trying. The default is a process warning. */
  onError?: ((error: Error) => void) | undefined
  /** Hears at each renewal that `trust` or NAME.trust.json lacks the authority's current root. The default is a process warning. */
  onWarning?: ((message: string) => void) | undefined
}

/** A renewal cannot be written to its file, so the certificate in that file will expire. */
export class NotSaved extends XttpsError {
  constructor(path: string, cause: unknown) {
    const { code, message } = fileError('write', path, cause)
    super(code, `A renewal cannot be saved, so the file will expire. ${message}`, { cause })
  }
}

/**
 * An identity provider that renews its file at two thirds of the certificate's life, and follows the file when
 * something else replaces it. Its timer does not keep the process alive.
 *
 * @example
 * app.use(xttps({ app, identity: await renewingIdentityFile('api.id.json'), trust }))
 */
export async function renewingIdentityFile(
  path: FilePath,
  options: RenewingFileOptions = {},
): Promise<RenewingIdentity> {
  const names = ['password', 'signer', 'url', 'fetch', 'trust', 'complete', 'onRenew', 'onError', 'onWarning']
  checkNames('renewingIdentityFile', options, names)
  return keepFileRenewed(path, options)
}

/** `onRoots` takes the place of the warnings about a trust that has fallen behind. */
export async function keepFileRenewed(
  path: FilePath,
  options: RenewingFileOptions,
  onRoots?: RootsListener,
): Promise<RenewingIdentity> {
  const { password, signer, onRenew, onWarning, onError: errorHook = warnProcess, ...exchange } = options
  const onError = contained(errorHook)
  const file = resolve(pathOf(path))
  const watched = await watchIdentity(file, { password, signer, onError })
  let seen = await watched()
  /** What the file held when it was last read or written here. */
  let stored = seen
  let closed = false
  let renewing = start()
  // Report a read-only directory now, and not at the first renewal.
  withLock(file, () => undefined).catch((cause) => onError(new NotSaved(file, cause)))

  async function warnOfTrust(roots: AuthorityRoots): Promise<void> {
    const warn = contained(onWarning ?? ((message): void => warnProcess(new XttpsError('CERT_UNTRUSTED', message))))
    warnIfBehind(options.trust, warn)(roots)
    for (const warning of await staleTrustWarnings([trustPathOf(file)], roots)) warn(warning)
  }

  function start(): RenewingIdentity {
    const renewal: RenewingOptions = {
      ...exchange,
      identity: stored,
      async onRenew(renewed: Identity): Promise<void> {
        const old = stored
        await saveRenewal(file, old, renewed).catch(async (cause) => {
          const now = await loadChainFile(file).catch(() => old)
          throw isSame(now, old) ? new NotSaved(file, cause) : cause
        })
        stored = renewed
        await renewCertificateFile(file, old, renewed).catch(onError)
        contained(onRenew, onError)(renewed)
      },
      onError(error: Error): void {
        onError(error)
        // Someone may have put a new identity in the file, and an idle program would not otherwise read it.
        follow().catch(onError)
      },
    }
    return keepRenewed(renewal, onRoots ?? contained(warnOfTrust, onError))
  }

  async function follow(): Promise<void> {
    const latest = await watched()
    if (latest === seen || closed) return
    seen = latest
    // The change was this provider's own write. Restarting for it would reset the backoff.
    if (isSame(latest, stored)) return
    stored = latest
    renewing.close()
    renewing = start()
  }

  async function provide(): Promise<Identity> {
    await follow()
    return renewing()
  }

  return Object.assign(provide, {
    close(): void {
      closed = true
      renewing.close()
    },
  })
}

function isSame(one: ChainLike, other: ChainLike): boolean {
  return equalBytes(encodeChain(one), encodeChain(other))
}

/**
 * Puts a renewal in place of `old`, and of nothing else: a new enrolment or endorsement that came first stays. The
 * stored key, with its protection, is kept unless another is given.
 */
export function saveRenewal(path: string, old: ChainLike, renewed: ChainLike, privateKey?: string): Promise<void> {
  return updateChainFile(path, (current) => {
    if (!isSame(current, old)) throw changedMeanwhile(path)
    return { chain: renewed.chain, attachments: renewed.attachments ?? [], privateKey }
  })
}

/** Brings NAME.cert.json into step with NAME.id.json, if it holds the old certificate. Gives its path if so. */
export async function renewCertificateFile(
  identityPath: string,
  old: ChainLike,
  renewed: ChainLike,
): Promise<string | undefined> {
  const path = identityPath.replace(/\.id\.json$/, '.cert.json')
  const held = path === identityPath ? undefined : await loadChainFile(path).catch(() => undefined)
  if (!held || held.privateKey || held.leaf.serial !== leafOf(old).serial) return undefined
  await updateChainFile(path, (current) => carryEndorsements(current, renewed))
  return path
}
