import { XttpsError } from '../../crypto-core/error.ts'
import { isBoundTo, isSignedBy } from '../certificate/certificate.ts'
import { endorses } from '../certificate/endorsement-format.ts'
import type { Certificate, Statement } from '../certificate/types.ts'
import { quote } from '../json/text.ts'
import { altered, assessPath, type PathRules, tooMuchWork } from '../path/assess.ts'
import { allOf, type Check, type Condition, type Group } from '../path/condition.ts'
import { type Candidate, type Search, searchPaths } from '../path/search.ts'
import type { Case, RootsRule, WebRule } from './policy.ts'

/** How many issuers of the right name are tried, to tell an altered `issuer_bind` from a foreign authority. */
const MAX_SUSPECTS = 4

/** Says why a search found nothing. */
function whyNoPath({ reached, cut }: Search, anchors: readonly Certificate[], { pool }: Case): Check {
  if (cut) return tooMuchWork()
  const top = reached.at(-1)
  const namesakes = [...anchors, ...pool.certificates].filter((issuer) => issuer.subject === top?.issuer)
  for (const issuer of namesakes.slice(0, MAX_SUSPECTS)) {
    if (!top || isBoundTo(top, issuer)) continue
    const issuer_bind = { algorithm: issuer.public_key.algorithm, identity_hash: issuer.identity_hash }
    if (isSignedBy({ ...top, issuer_bind }, issuer)) return altered(top)
  }
  const impostor = anchors.some((anchor) => namesakes.includes(anchor) && !(top && isBoundTo(top, anchor)))
  const cause = impostor ? 'which has the name of a trusted authority but another key' : 'which is not trusted here'
  const message =
    `The chain of ${quote(reached[0]?.subject ?? '')} ends at ${quote(top?.issuer ?? '')}, ${cause}. ` +
    'Check the trust file, and that the chain holds its intermediates and endorsements.'
  return { label: 'a path exists', error: new XttpsError('CERT_UNTRUSTED', message) }
}

function anyPath(label: string, search: Search, paths: readonly Group[], why: () => Check): Group {
  return { label, needed: 1, of: paths.length === 0 ? [why()] : search.cut ? [...paths, tooMuchWork()] : paths }
}

function issuance(start: Certificate, anchors: readonly Certificate[], rules: PathRules, input: Case): Group {
  const search = searchPaths(start, input.pool, { anchors, endorsements: 'never' })
  const paths = search.candidates.map((candidate) => assessPath(candidate, rules))
  return anyPath(`${quote(start.subject)} is issued under a trusted root`, search, paths, () =>
    whyNoPath(search, anchors, input),
  )
}

/** The endorsements of the leaf's key that start no path. They are failed votes, so that a refusal can say why. */
function wastedVotes(candidates: readonly Candidate[], { leaf, pool }: Case): Check[] {
  const used = new Set(candidates.map(({ steps }) => steps[0]?.endorsement))
  return pool.endorsements
    .filter((endorsement) => endorsement.identity_hash === leaf.identity_hash && !used.has(endorsement))
    .map((endorsement) => {
      const label = `endorsement by ${quote(endorsement.issuer)}`
      const cause = endorses(endorsement, leaf) ? 'leads to no root of the policy' : 'was given for other claims'
      const message = `The quorum is not met: the ${label} ${cause}. Have a listed authority endorse this certificate.`
      return { label, error: new XttpsError('POLICY_NOT_MET', message) }
    })
}

/**
 * A path to a root, and under a quorum enough votes. Votes are paths that share no key and no authority, so nobody casts
 * two, however listed, rotated or cross-signed. The issuer's path is needed besides, so that its revocation always counts.
 */
export function applyRoots({ roots, threshold, authorities }: RootsRule, input: Case): Condition {
  const rules = { authorities, denied: input.denied, peersEndorse: false, spent: new Set<Statement>() }
  const issued = issuance(input.leaf, roots, rules, input)
  if (threshold === 1) return issued
  const { candidates } = searchPaths(input.leaf, input.pool, { anchors: roots, endorsements: 'first' })
  const votes = [...candidates.map((candidate) => assessPath(candidate, rules)), ...wastedVotes(candidates, input)]
  return allOf('quorum', [
    issued,
    { label: `the votes of ${threshold} independent authorities`, needed: threshold, of: votes },
  ])
}

/** Enough paths that share no key, each from the leaf through endorsing peers to an introducer. */
export function applyWeb({ introducers, maxDepth, paths, authorities, roots }: WebRule, input: Case): Condition {
  const rules = { authorities, denied: input.denied, peersEndorse: true, spent: new Set<Statement>() }
  const issuanceRules = { ...rules, authorities: new Map(), peersEndorse: false }
  const issued = new Map<Certificate, Condition[]>()
  const alsoIssued = (certificate: Certificate): Condition[] => {
    // A self-signed introducer answers to the policy alone.
    if (!roots || (introducers.includes(certificate) && isBoundTo(certificate, certificate))) return []
    const known = issued.get(certificate) ?? [issuance(certificate, roots, issuanceRules, input)]
    issued.set(certificate, known)
    return known
  }

  const search = searchPaths(input.leaf, input.pool, {
    anchors: introducers,
    endorsements: 'anywhere',
    maxSteps: maxDepth,
  })
  const of = search.candidates.map((candidate) => assessPath(candidate, rules, alsoIssued))
  const label = `${paths === 1 ? 'a path' : `${paths} independent paths`} to the introducers within a depth of ${maxDepth}`
  if (of.length > 0) return { label, needed: paths, of }
  const message = `No introducer vouches for ${quote(input.leaf.subject)} within a depth of ${maxDepth}. Have it endorsed.`
  const none = { label: 'a path exists', error: new XttpsError('CERT_UNTRUSTED', message) }
  return allOf(label, [search.cut ? tooMuchWork() : none])
}
