// The trust file that belongs to an identity file: NAME.trust.json beside NAME.id.json.
import { existsSync, lstatSync } from 'node:fs'
import { detectKind } from '../certificate/file-kind.ts'
import { type AuthorityRoots, missingRootWarning } from '../enrolment/current-root.ts'
import { ignore } from '../runtime/async.ts'
import { loadTrust } from './load.ts'
import { readFile } from './read.ts'

export function trustPathOf(identityFile: string): string | undefined {
  const path = identityFile.replace(/\.id\.json$/, '.trust.json')
  return path === identityFile ? undefined : path
}

/** The file, if it is such as `enroll` writes. A policy or a link is somebody's own work. */
export function enrolledTrustOf(identityFile: string): string | undefined {
  const path = trustPathOf(identityFile)
  if (!path || !lstatSync(path, { throwIfNoEntry: false })?.isFile()) return undefined
  return detectKind(readFile(path)) === 'policy' ? undefined : path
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
