// A root names the roots that it follows, in its metadata. So a policy that knows an authority by a former key still
// finds it, once that key has left the trust file.
import type { Certificate } from './types.ts'

const MAX_FORMER_ROOTS = 64

/** The metadata of a root that follows these, which are in order of age. */
export function namingFormerRoots(roots: readonly Certificate[]): { former_roots: string[] } {
  return { former_roots: roots.slice(-MAX_FORMER_ROOTS).map(({ identity_hash }) => identity_hash) }
}

/** This is only the root's own word. It may be a reason to trust the root less, and never more. */
export function formerRootsOf({ extensions }: Certificate): readonly unknown[] {
  const former = extensions.metadata?.former_roots
  return extensions.usage.includes('issuer') && Array.isArray(former) ? former : []
}

/** No more of them than an authority writes, which bounds the work of comparing two roots' lists. */
export function formerKeysOf(root: Certificate): string[] {
  return formerRootsOf(root)
    .slice(-MAX_FORMER_ROOTS)
    .filter((key) => typeof key === 'string')
}

export function claimsToFollow(root: Certificate, identityHash: string): boolean {
  return formerRootsOf(root).includes(identityHash)
}
