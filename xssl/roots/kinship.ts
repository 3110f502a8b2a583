// What two roots' certificates say of each other. It is their own word, so it can stop a follower and never lead one.
import { claimsToFollow, formerRootsOf } from '../certificate/former-roots.ts'
import type { Certificate } from '../certificate/types.ts'

export function serviceOfRoot({ extensions }: Certificate): string | undefined {
  return extensions.revocation?.url
}

function sharesService(one: Certificate, other: Certificate): boolean {
  return serviceOfRoot(one) !== undefined && serviceOfRoot(one) === serviceOfRoot(other)
}

/** A policy counts these as one authority. */
export function areNamesakes(one: Certificate, other: Certificate): boolean {
  return one.subject === other.subject && sharesService(one, other)
}

/** Whether a policy could take the two for one authority: by their names, or by a present or former key. */
function countAsOne(one: Certificate, other: Certificate): boolean {
  const keys = new Set([one.identity_hash, ...formerRootsOf(one)])
  return areNamesakes(one, other) || [other.identity_hash, ...formerRootsOf(other)].some((key) => keys.has(key))
}

export function areRelated(one: Certificate, other: Certificate): boolean {
  return countAsOne(one, other) || sharesService(one, other)
}

/** The roots of earlier releases name no former ones, so for those the service and the dates decide. */
export function supersedes(newer: Certificate, older: Certificate): boolean {
  if (newer.identity_hash === older.identity_hash) return false
  if (claimsToFollow(newer, older.identity_hash)) return true
  if (claimsToFollow(older, newer.identity_hash)) return false
  return sharesService(newer, older) && newer.valid_from > older.valid_from
}

/** Whether `other` is a later root of the same authority, and `added` is neither that one nor on the way to it. */
export function wouldBypass(added: Certificate, leader: Certificate, other: Certificate): boolean {
  if (!countAsOne(leader, other) || !supersedes(other, leader)) return false
  return added.identity_hash !== other.identity_hash && !claimsToFollow(other, added.identity_hash)
}

/** Whether adding a root would tie the authority of `own` more closely to `other` than it is. */
export function wouldMerge(added: Certificate, own: readonly Certificate[], other: Certificate): boolean {
  if (own.some((root) => countAsOne(root, other))) return false
  return countAsOne(added, other) || (sharesService(added, other) && !own.some((root) => sharesService(root, other)))
}
