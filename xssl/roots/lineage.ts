// A follower's rules: which statements it takes, and what they do to its roots. docs/design/security.md has the argument.
import { equalBytes } from '../../crypto-core/bytes.ts'
import { isSelfSigned } from '../certificate/certificate.ts'
import { claimsToFollow } from '../certificate/former-roots.ts'
import type { Certificate } from '../certificate/types.ts'
import { canonicalize } from '../json/canonical.ts'
import { quote } from '../json/text.ts'
import { areNamesakes, supersedes, wouldBypass, wouldMerge } from './kinship.ts'
import { comesAfter, digestOf, isSignedByRoot, type RootStatement, rootsIn } from './statement.ts'

/** What a follower has verified of one authority. */
export interface Lineage {
  /** Of the last statement taken. */
  readonly number: number
  readonly digest: string
  /** Newest first. */
  readonly roots: readonly [Certificate, ...Certificate[]]
  readonly retired: readonly string[]
}

/** What the follower trusts besides. */
export interface Surroundings {
  /** The roots of the file that is being followed. */
  readonly file: readonly Certificate[]
  /** Every root of the whole policy. */
  readonly anchors: readonly Certificate[]
  /** The keys that the policy denies anywhere. */
  readonly denied: ReadonlySet<string>
}

export interface Progress {
  /** As far as the statements held. Absent where none of them is the trusted root's. */
  readonly lineage: Lineage | undefined
  /** Why it goes no further, as a clause. */
  readonly obstacle?: string
}

const MAX_RETIRED = 1024

const hashOf = (root: Certificate): string => root.identity_hash

export function holds(roots: readonly Certificate[], hash: string): boolean {
  return roots.some((root) => hashOf(root) === hash)
}

function hasSeen({ roots, retired }: Lineage, hash: string): boolean {
  return holds(roots, hash) || retired.includes(hash)
}

/** The roots whose statements count: the newest of each authority. An intermediate makes no statements. */
export function leadersIn(file: readonly Certificate[], lineages: readonly Lineage[]): Certificate[] {
  const roots = file.filter(isSelfSigned)
  // The certificates of earlier releases may not show which is the newer, but a statement that was taken does.
  const followed = lineages.flatMap(({ roots: [newest, ...older] }) => (holds(roots, hashOf(newest)) ? older : []))
  return roots.filter((root) => !holds(followed, hashOf(root)) && !roots.some((other) => supersedes(other, root)))
}

/** Takes the statements that lead on from `leader`, in order. `known` is how far that had come. */
export function advance(
  leader: Certificate,
  known: Lineage | undefined,
  statements: readonly RootStatement[],
  around: Surroundings,
): Progress {
  let lineage = known ?? enter(leader, statements, around.file)
  if (!lineage) {
    // Otherwise the file is ahead of the service, as when it was handed out before an export was merged.
    const isBehind = statements.some(({ newest }) => supersedes(newest, leader))
    return isBehind ? { lineage, obstacle: 'no statement is signed by it, and there is a newer root' } : { lineage }
  }
  for (const statement of statements) {
    if (statement.number < lineage.number) continue
    if (statement.number === lineage.number && digestOf(statement) === lineage.digest) continue
    const obstacle = objectionTo(statement, lineage, around)
    if (obstacle) return { lineage, obstacle: `statement ${statement.number} ${obstacle}` }
    lineage = take(statement, lineage)
  }
  return { lineage }
}

/** A follower without a state begins at the first statement of its newest root, so no older key has a say. */
function enter(
  leader: Certificate,
  statements: readonly RootStatement[],
  file: readonly Certificate[],
): Lineage | undefined {
  const at = statements.findIndex((each) => hashOf(each.newest) === hashOf(leader) && isSignedByRoot(each, leader))
  const entry = statements[at]
  if (!entry) return undefined
  const history = statements.slice(0, at + 1)
  const handedOver = predecessorsIn(history)
  // The leader's word alone would let one authority retire another's root. Namesakes are one authority already.
  const isOwn = (root: Certificate): boolean =>
    handedOver.includes(hashOf(root)) ||
    (areNamesakes(leader, root) &&
      (claimsToFollow(leader, hashOf(root)) || history.some((each) => rootsIn(each).includes(hashOf(root)))))
  const older = file.filter((root) => hashOf(root) !== hashOf(leader) && isOwn(root))
  return take(entry, { roots: [leader, ...older], retired: [] })
}

/** The roots that handed over, one to the next, to the newest root of the last statement. */
function predecessorsIn(history: readonly RootStatement[]): string[] {
  const [before, last] = history.slice(-2)
  if (!before || !last) return []
  const isLinked = comesAfter(last, { number: before.number, digest: digestOf(before) })
  if (!isLinked || !isSignedByRoot(last, before.newest)) return []
  return [hashOf(before.newest), ...predecessorsIn(history.slice(0, -1))]
}

function objectionTo(
  statement: RootStatement,
  lineage: Lineage,
  { anchors, denied }: Surroundings,
): string | undefined {
  const [leader] = lineage.roots
  const { newest } = statement
  if (statement.number > lineage.number + 1)
    return `is given without statement ${lineage.number + 1}, which may be too old`
  if (!comesAfter(statement, lineage)) return `does not continue statement ${lineage.number}, as after a restore`
  if (denied.has(hashOf(leader))) return 'is signed by a key that the policy denies'
  if (!isSignedByRoot(statement, leader)) return 'is not signed by it, as after a rotation with --no-cross-sign'
  if (hashOf(newest) === hashOf(leader)) return undefined
  if (!isSignedByRoot(statement, newest)) return 'is not signed by the root that it adds'
  if (lineage.retired.includes(hashOf(newest))) return 'brings back a retired root'
  if (!isSelfSigned(newest) || !newest.extensions.usage.includes('issuer')) return 'adds a certificate that is no root'
  if (!equalBytes(constraintsOf(newest), constraintsOf(leader))) return 'adds a root with other constraints'
  const trusted = anchors.filter((anchor) => !lineage.retired.includes(hashOf(anchor)))
  if (trusted.some((anchor) => wouldBypass(newest, leader, anchor)))
    return 'adds a root, though the policy has a newer one'
  const other = anchors.find((anchor) => wouldMerge(newest, lineage.roots, anchor))
  return other && `adds a root that would pass for ${quote(other.subject)}`
}

function constraintsOf({ extensions }: Certificate): Uint8Array {
  return canonicalize(extensions.constraints ?? {})
}

/** A root that is trusted already keeps the follower's own copy of its certificate. */
function take(statement: RootStatement, { roots, retired }: Pick<Lineage, 'roots' | 'retired'>): Lineage {
  const newest = roots.find((root) => hashOf(root) === hashOf(statement.newest)) ?? statement.newest
  const older = roots.filter((root) => hashOf(root) !== hashOf(newest))
  const stays = (root: Certificate): boolean => statement.others.includes(hashOf(root))
  return {
    number: statement.number,
    digest: digestOf(statement),
    roots: [newest, ...older.filter(stays)],
    retired: [...retired, ...older.filter((root) => !stays(root)).map(hashOf)].slice(-MAX_RETIRED),
  }
}

/** Puts a lineage in place of those that had one of its roots, and keeps what they had retired. */
export function remember(lineages: readonly Lineage[], lineage: Lineage): Lineage[] {
  const replaced = lineages.filter(({ roots }) => roots.some((root) => hasSeen(lineage, hashOf(root))))
  const retired = [...new Set([...replaced, lineage].flatMap((each) => each.retired))].slice(-MAX_RETIRED)
  return [...lineages.filter((each) => !replaced.includes(each)), { ...lineage, retired }]
}

/** A file's roots as they stand after all that was verified. An authority that was taken out of the file stays out. */
export function currentRoots(file: readonly Certificate[], lineages: readonly Lineage[]): Certificate[] {
  const isRetired = (root: Certificate): boolean => lineages.some(({ retired }) => retired.includes(hashOf(root)))
  const roots = [...file]
  for (const lineage of lineages) {
    const at = roots.findIndex((root) => hasSeen(lineage, hashOf(root)))
    if (at < 0 || isOverruled(lineage, file)) continue
    // Only newer roots are added, so an older one that was removed by hand stays removed.
    const newestHeld = lineage.roots.findIndex((root) => holds(roots, hashOf(root)) && !isRetired(root))
    roots.splice(at, 0, ...lineage.roots.slice(0, newestHeld < 0 ? undefined : newestHeld))
  }
  return roots.filter((root) => !isRetired(root))
}

/**
 * A newer root that somebody put in the file, as after a break or a theft, outranks what was followed before. Only the file's
 * own certificates decide that, since those in the lineage may be a thief's.
 */
function isOverruled(lineage: Lineage, file: readonly Certificate[]): boolean {
  const seen = file.filter((root) => hasSeen(lineage, hashOf(root)))
  return file.some((root) => !seen.includes(root) && seen.some((older) => supersedes(root, older)))
}
