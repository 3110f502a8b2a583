import type { Bytes } from '../../../crypto-core/bytes.ts'
import { fromHex, toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Checkpoint, signCheckpoint } from '../../log/checkpoint.ts'
import { hashEntry, type LogEntry } from '../../log/entry.ts'
import type { LogReader } from '../../log/reader.ts'
import { appendLeaves, type HashStore, proveConsistency, proveInclusion, rootAt } from '../../log/tree.ts'
import { placeholders, type Reader, type Sql } from '../store/database.ts'
import type { Core } from './core.ts'
import { evidenceSigner } from './evidence-signer.ts'
import { chooseIssuer, type Issuer, loadIssuers } from './issuers.ts'

const MAX_ENTRIES_PER_READ = 1000

function beyondTheLog(): XttpsError {
  return new XttpsError('NOT_FOUND', 'The log has not reached that size. Ask for its checkpoint first.')
}

function hashStore(sql: Reader, log: number): HashStore {
  return {
    async read(positions: readonly number[]): Promise<Bytes[]> {
      if (positions.length === 0) return []
      const rows = await sql.query<{ position: number; hash: string }>(
        `SELECT position, hash FROM xssl_log_hashes WHERE log = $1 AND position IN (${placeholders(positions.length, 2)})`,
        [log, ...positions],
      )
      const hashes = new Map(rows.map(({ position, hash }) => [position, hash]))
      return positions.map((position) => {
        const hash = hashes.get(position)
        if (hash === undefined) throw beyondTheLog()
        return fromHex(hash)
      })
    },
  }
}

async function sizeOf(sql: Reader, log: number): Promise<number> {
  const [row] = await sql.query<{ log_size: number }>('SELECT log_size FROM xssl_issuers WHERE position = $1', [log])
  return row?.log_size ?? 0
}

/** Call inside the transaction that does what the entries tell of. Gives the index of the first. */
export async function appendToLog(sql: Sql, { position: log }: Issuer, entries: readonly LogEntry[]): Promise<number> {
  const [grown] = await sql.query<{ log_size: number }>(
    'UPDATE xssl_issuers SET log_size = log_size + $1 WHERE position = $2 RETURNING log_size',
    [entries.length, log],
  )
  const size = grown ? grown.log_size - entries.length : 0
  const hashes = await appendLeaves(hashStore(sql, log), size, entries.map(hashEntry))
  await sql.insert(
    'xssl_log_hashes',
    hashes.map(({ position, hash }) => ({ log, position, hash: toHex(hash) })),
  )
  await sql.insert(
    'xssl_log_entries',
    entries.map((entry, index) => ({ log, position: size + index, entry: JSON.stringify(entry) })),
  )
  return size
}

/** Stored hashes never change, so an answer for a size that was once committed needs no lock against appends. */
export function logReader(core: Core, { hash, position: log }: Issuer): LogReader {
  async function treeOf(size: number): Promise<HashStore> {
    if (size > (await sizeOf(core.database, log))) throw beyondTheLog()
    return hashStore(core.database, log)
  }
  return {
    async checkpoint(): Promise<Checkpoint> {
      const issuers = await loadIssuers(core.database)
      const issuer = chooseIssuer(issuers, hash, core.now())
      const { signer, certificate } = await evidenceSigner(core, issuers, issuer)
      const root = await rootAt(hashStore(core.database, log), issuer.logSize)
      return signCheckpoint({ log: hash, size: issuer.logSize, root, now: core.now() }, signer, certificate)
    },
    inclusion: async (index, size) => proveInclusion(await treeOf(size), index, size),
    consistency: async (from, to) => proveConsistency(await treeOf(to), from, to),
    async entries(start: number, end: number): Promise<LogEntry[]> {
      await treeOf(start)
      const rows = await core.database.query<{ entry: string }>(
        'SELECT entry FROM xssl_log_entries WHERE log = $1 AND position >= $2 AND position < $3 ORDER BY position',
        [log, start, Math.min(end, start + MAX_ENTRIES_PER_READ)],
      )
      return rows.map(({ entry }) => JSON.parse(entry) as LogEntry)
    },
    async find(fingerprint: string): Promise<number | undefined> {
      const [row] = await core.database.query<{ log_index: number }>(
        'SELECT log_index FROM xssl_certificates WHERE fingerprint = $1 AND issuer = $2',
        [fingerprint, hash],
      )
      return row?.log_index
    },
  }
}
