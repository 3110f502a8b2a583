// A Merkle tree kept as an append-only array: each leaf hash, followed by the hash of every complete subtree that the
// leaf finishes. A stored hash never changes, so a proof for any past size stays right while entries are added.
import type { Bytes } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { consistencySpans, emptyRoot, hashChildren, inclusionSpans, isCount, type Span, widestTree } from './merkle.ts'

/** Each operation calls `read` at most once, for O(log n) positions, and expects the hashes in the same order. */
export interface HashStore {
  read(positions: readonly number[]): readonly Uint8Array[] | Promise<readonly Uint8Array[]>
}

export interface StoredHash {
  position: number
  hash: Bytes
}

/** How many hashes a tree of `size` leaves stores. */
function storedCount(size: number): number {
  let count = 0
  for (let nodes = size; nodes > 0; nodes = Math.floor(nodes / 2)) count += nodes
  return count
}

/** The positions of the complete subtrees that make up a span, widest first. */
function positionsOf({ start, end }: Span): number[] {
  const positions: number[] = []
  for (let next = start; next < end; ) {
    const width = widestTree(end - next)
    next += width
    positions.push(storedCount(next - 1) + Math.round(Math.log2(width)))
  }
  return positions
}

function checkOrder(lower: number, upper: number, rule: string): void {
  if (!isCount(lower) || !isCount(upper) || lower > upper) throw new XttpsError('INVALID_ARGUMENT', rule)
}

/** The root over complete subtrees that are given widest first. */
export function joinSubtrees(hashes: readonly Uint8Array[]): Bytes {
  if (hashes.length === 0) return emptyRoot()
  return new Uint8Array(hashes.reduceRight((right, left) => hashChildren(left, right)))
}

async function read(store: HashStore, positions: readonly number[]): Promise<Uint8Array[]> {
  const hashes = positions.length > 0 ? [...(await store.read(positions))] : []
  if (hashes.length !== positions.length || hashes.some((hash) => hash?.length !== 32)) {
    throw new XttpsError('NOT_FOUND', 'The log does not hold a tree of that size. Fetch its checkpoint again.')
  }
  return hashes
}

async function hashSpans(store: HashStore, spans: readonly Span[]): Promise<Bytes[]> {
  const groups = spans.map(positionsOf)
  const hashes = await read(store, groups.flat())
  return groups.map((group) => joinSubtrees(hashes.splice(0, group.length)))
}

/** The positions of the hashes that summarise a tree of `size` leaves: all that appending needs. */
export function frontier(size: number): number[] {
  checkOrder(0, size, 'The size of a log is a whole number from 0 up.')
  return positionsOf({ start: 0, end: size })
}

/** Adds a leaf to `edge`, the frontier hashes of a tree of `size` leaves, and gives the hashes that are new. */
export function pushLeaf(edge: Uint8Array[], size: number, leaf: Uint8Array): Bytes[] {
  let hash = new Uint8Array(leaf)
  const made = [hash]
  for (let index = size; index % 2 === 1; index = (index - 1) / 2) {
    hash = hashChildren(edge.pop() as Uint8Array, hash)
    made.push(hash)
  }
  edge.push(hash)
  return made
}

/** The hashes to store when `leaves` join a tree of `size` leaves. Store them in the transaction that read the tree. */
export async function appendLeaves(
  store: HashStore,
  size: number,
  leaves: readonly Uint8Array[],
): Promise<StoredHash[]> {
  const edge = await read(store, frontier(size))
  const first = storedCount(size)
  return leaves
    .flatMap((leaf, offset) => pushLeaf(edge, size + offset, leaf))
    .map((hash, offset) => ({ position: first + offset, hash }))
}

export async function rootAt(store: HashStore, size: number): Promise<Bytes> {
  return joinSubtrees(await read(store, frontier(size)))
}

export async function proveInclusion(store: HashStore, index: number, size: number): Promise<Bytes[]> {
  checkOrder(index, size - 1, 'An inclusion proof needs an index from 0 up and below the size.')
  return hashSpans(store, inclusionSpans(index, size))
}

export async function proveConsistency(store: HashStore, from: number, to: number): Promise<Bytes[]> {
  checkOrder(from, to, 'A consistency proof needs two sizes, the smaller one first.')
  return from === 0 ? [] : hashSpans(store, consistencySpans(from, to))
}
