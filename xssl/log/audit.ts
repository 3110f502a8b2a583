import { checkNames } from '../../crypto-core/arguments.ts'
import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Certificate } from '../certificate/types.ts'
import { type Checkpoint, headOf, verifyCheckpoint } from './checkpoint.ts'
import { hashEntry, type LogEntry } from './entry.ts'
import { verifyConsistency } from './merkle.ts'
import { type LogReader, type LogSource, openSource, undefinedIfMissing } from './reader.ts'
import { frontier, joinSubtrees, pushLeaf } from './tree.ts'

export interface AuditOptions {
  /** The log's owner, from a trust file or a validated path. */
  issuer: Certificate
  source: LogSource
  /** The checkpoint that the last audit returned. */
  previous?: Checkpoint | undefined
  /** Whether to fetch the entries added since, and hash them up to the new root. On by default. */
  entries?: boolean | undefined
  /** Sees each new entry as it arrives. The entries are proven only once the audit has succeeded. */
  onEntry?: ((entry: LogEntry, index: number) => void) | undefined
}

export interface AuditResult {
  /** Keep it for the next audit. */
  checkpoint: Checkpoint
  added: number
}

function inconsistent(finding: string): XttpsError {
  return new XttpsError('LOG_INCONSISTENT', `${finding} Keep the checkpoints: they are signed evidence.`)
}

/** Rejects with `LOG_INCONSISTENT` unless one of two verified checkpoints extends the other. */
export async function compareCheckpoints(reader: LogReader, one: Checkpoint, other: Checkpoint): Promise<void> {
  if (one.log !== other.log) throw new XttpsError('INVALID_ARGUMENT', 'The checkpoints belong to different logs.')
  const [older, newer] = one.size <= other.size ? [one, other] : [other, one]
  if (older.size === newer.size) {
    if (older.root === newer.root) return
    throw inconsistent(`The log was forked or rewritten: it signed two roots for size ${older.size}.`)
  }
  if (older.size === 0) return
  const path = await reader.consistency(older.size, newer.size).catch(undefinedIfMissing)
  if (!path) throw inconsistent(`The log was truncated or forked: it signed size ${newer.size}, and now denies it.`)
  if (!verifyConsistency(headOf(older), headOf(newer), path)) {
    throw inconsistent(`The log was rewritten or forked: size ${newer.size} does not extend size ${older.size}.`)
  }
}

/** The subtree hashes to the left of entry `size` are its inclusion proof, so an auditor need not store them. */
async function frontierOf(reader: LogReader, previous: Checkpoint | undefined): Promise<Uint8Array[]> {
  if (!previous || previous.size === 0) return []
  const edge = [...(await reader.inclusion(previous.size, previous.size + 1))].reverse()
  if (edge.length !== frontier(previous.size).length || toHex(joinSubtrees(edge)) !== previous.root) {
    throw inconsistent(`The log was rewritten: its first ${previous.size} entries no longer have the audited root.`)
  }
  return edge
}

async function replayEntries(reader: LogReader, current: Checkpoint, options: AuditOptions): Promise<void> {
  const edge = await frontierOf(reader, options.previous)
  for (let index = options.previous?.size ?? 0; index < current.size; ) {
    const page = await reader.entries(index, current.size)
    if (page.length === 0) throw inconsistent(`The log signed size ${current.size}, and withholds entry ${index}.`)
    for (const entry of page.slice(0, current.size - index)) {
      pushLeaf(edge, index, hashEntry(entry))
      await options.onEntry?.(entry, index)
      index++
    }
  }
  if (toHex(joinSubtrees(edge)) !== current.root) {
    throw inconsistent('The log was rewritten: the entries that it serves are not those that it signed.')
  }
}

/**
 * Checks that a log has only grown since `previous`. Rejects with `LOG_INCONSISTENT` if its history was rewritten,
 * truncated or forked. Memory does not depend on the log's size.
 *
 * @example
 * const { checkpoint } = await auditLog({ issuer: root, source: 'http://127.0.0.1:8700', previous })
 */
export async function auditLog(options: AuditOptions): Promise<AuditResult> {
  checkNames('auditLog', options, ['issuer', 'source', 'previous', 'entries', 'onEntry'])
  const { issuer, previous } = options
  const reader = openSource(options.source, issuer)
  if (previous) verifyCheckpoint(previous, issuer)
  const checkpoint = await reader.checkpoint()
  verifyCheckpoint(checkpoint, issuer)
  const added = checkpoint.size - (previous?.size ?? 0)
  if (added < 0) {
    throw inconsistent(
      `The log was truncated from ${previous?.size} entries to ${checkpoint.size}, as by a restore from a backup, ` +
        'or something on the way replays an old checkpoint.',
    )
  }
  if (previous) await compareCheckpoints(reader, previous, checkpoint)
  if (added > 0 && options.entries !== false) await replayEntries(reader, checkpoint, options)
  return { checkpoint, added }
}
