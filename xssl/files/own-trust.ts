// The trust file that belongs to an identity file: NAME.trust.json beside NAME.id.json.

import { existsSync, lstatSync } from 'node:fs'
import { isSelfSigned } from '../certificate/certificate.ts'
import { detectKind } from '../certificate/file-kind.ts'
import { claimsToFollow } from '../certificate/former-roots.ts'
import type { Identity } from '../certificate/identity.ts'
import { type AuthorityRoots, missingRootWarning } from '../enrolment/current-root.ts'
import { areRelated } from '../roots/kinship.ts'
import { ignore } from '../runtime/async.ts'
import { loadTrust, parseTrustFile } from './load.ts'
import { inFile, readFile } from './read.ts'

export function trustPathOf(identityFile: string): string | undefined {
  const path = identityFile.replace(/\.id\.json$/, '.trust.json')
  return path === identityFile ? undefined : path
}

/** The file, if it is such as `enroll` writes. A policy or a link is somebody's own work. */
export function enrolledTrustOf(identityFile: string): string | undefined {
  const path = trustPathOf(identityFile)
  if (!path || !existsSync(path) || !lstatSync(path).isFile()) return undefined
  return detectKind(readFile(path)) === 'policy' ? undefined : path
}

/** Whether a file holds roots of the authority that issued this identity, and nothing else, as `enroll` leaves it. */
export function holdsOwnRootsAlone(path: string, { chain }: Pick<Identity, 'chain'>): boolean {
  const { roots } = inFile(path, () => parseTrustFile(readFile(path), path))
  const signers = chain.map(({ issuer_bind }) => issuer_bind.identity_hash)
  const own = roots.filter(
    (root) =>
      signers.some((hash) => hash === root.identity_hash || claimsToFollow(root, hash)) ||
      chain.some((certificate) => areRelated(root, certificate)),
  )
  return roots.every((root) => isSelfSigned(root) && own.some((each) => areRelated(root, each)))
}

/** A warning for each of these files that lacks the authority's current root. One that cannot be loaded tells nothing. */
export async function staleTrustWarnings(
  paths: readonly (string | undefined)[],
  roots: AuthorityRoots,
): Promise<string[]> {
  const warnings: string[] = []
  for (const path of new Set(paths)) {
    const trust = path && existsSync(path) ? await loadTrust(path).catch(ignore) : undefined
    if (path && trust) warnings.push(...missingRootWarning(path, trust, roots))
  }
  return warnings
}
