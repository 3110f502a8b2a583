// RFC 6962 hashing and proof checking. Sizes run to 2^53, so the arithmetic never uses 32-bit operators.
import { type Bytes, equalBytes } from '../../crypto-core/bytes.ts'
import { sha256 } from '../../crypto-core/digest.ts'

const HASH_LENGTH = 32

export function hashLeaf(data: Uint8Array): Bytes {
  return sha256(Uint8Array.of(0), data)
}

export function hashChildren(left: Uint8Array, right: Uint8Array): Bytes {
  return sha256(Uint8Array.of(1), left, right)
}

export function emptyRoot(): Bytes {
  return sha256()
}

export function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0
}

/** The leaves from `start` up to, but without, `end`. */
export interface Span {
  start: number
  end: number
}

/** The largest power of two that is at most `count`. */
export function widestTree(count: number): number {
  let width = 1
  while (width * 2 <= count) width *= 2
  return width
}

/**
 * Walks from the root towards the leaf `index`, until `arrived` accepts a subtree. The subtrees passed on the way,
 * lowest first, are what a proof holds; provers and verifiers share this walk so that they cannot disagree.
 */
function descend(index: number, size: number, arrived: (span: Span) => boolean): { reached: Span; siblings: Span[] } {
  const siblings: Span[] = []
  let reached: Span = { start: 0, end: size }
  while (!arrived(reached)) {
    const middle = reached.start + widestTree(reached.end - reached.start - 1)
    const left = { start: reached.start, end: middle }
    const right = { start: middle, end: reached.end }
    siblings.unshift(index < middle ? right : left)
    reached = index < middle ? left : right
  }
  return { reached, siblings }
}

/** The subtrees of an inclusion proof. Needs `index < size`. */
export function inclusionSpans(index: number, size: number): Span[] {
  return descend(index, size, ({ start, end }) => end - start === 1).siblings
}

/** The subtrees of a consistency proof. Needs `0 < from <= to`. The old root itself is never among them. */
export function consistencySpans(from: number, to: number): Span[] {
  const { reached, siblings } = descend(from - 1, to, ({ end }) => end === from)
  return reached.start === 0 ? siblings : [reached, ...siblings]
}

function fits(path: readonly Uint8Array[], spans: readonly Span[]): boolean {
  return path.length === spans.length && path.every((hash) => hash.length === HASH_LENGTH)
}

export interface TreeHead {
  size: number
  root: Uint8Array
}

export interface InclusionClaim extends TreeHead {
  leaf: Uint8Array
  index: number
  path: readonly Uint8Array[]
}

/** Whether `path` shows that the leaf hash sits at `index` in the tree of that size and root. */
export function verifyInclusion({ leaf, index, size, root, path }: InclusionClaim): boolean {
  if (!isCount(index) || !isCount(size) || index >= size || leaf.length !== HASH_LENGTH) return false
  const spans = inclusionSpans(index, size)
  if (!fits(path, spans)) return false
  const computed = path.reduce(
    (hash, sibling, step) =>
      (spans[step] as Span).start > index ? hashChildren(hash, sibling) : hashChildren(sibling, hash),
    leaf,
  )
  return equalBytes(computed, root)
}

/** Whether `path` shows that `older` is a prefix of `newer`. An empty tree is a prefix of all, so it proves nothing. */
export function verifyConsistency(older: TreeHead, newer: TreeHead, path: readonly Uint8Array[]): boolean {
  if (!isCount(older.size) || !isCount(newer.size) || older.size === 0 || older.size > newer.size) return false
  const spans = consistencySpans(older.size, newer.size)
  if (!fits(path, spans)) return false
  let oldRoot = older.root
  let newRoot = older.root
  for (const [step, hash] of path.entries()) {
    const { end } = spans[step] as Span
    if (end === older.size) {
      oldRoot = hash
      newRoot = hash
    } else if (end < older.size) {
      oldRoot = hashChildren(hash, oldRoot)
      newRoot = hashChildren(hash, newRoot)
    } else {
      newRoot = hashChildren(newRoot, hash)
    }
  }
  return equalBytes(oldRoot, older.root) && equalBytes(newRoot, newer.root)
}
