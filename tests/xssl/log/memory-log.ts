import type { Signer } from '../../../crypto-core/signature.ts'
import type { Certificate } from '../../../xssl/certificate/types.ts'
import { signCheckpoint } from '../../../xssl/log/checkpoint.ts'
import { hashEntry, type LogEntry, revocationEntry } from '../../../xssl/log/entry.ts'
import type { LogReader } from '../../../xssl/log/reader.ts'
import { proveConsistency, proveInclusion, pushLeaf, rootAt } from '../../../xssl/log/tree.ts'

export function filler(count: number, first = 0): LogEntry[] {
  const serial = (at: number) => (first + at).toString(16).padStart(32, '0')
  return Array.from({ length: count }, (_, at) =>
    revocationEntry({ serial: serial(at), reason: 'superseded', time: '2026-01-01T00:00:00Z' }),
  )
}

interface Owner {
  certificate: Certificate
  signer: Signer
  delegate?: Certificate
  now?: number
}

/** An honest log of whatever entries it is given. Two of them under one key make a dishonest one. */
export function memoryLog(owner: Owner, initial: LogEntry[] = []) {
  const hashes: Uint8Array[] = []
  const edge: Uint8Array[] = []
  const entries: LogEntry[] = []
  const store = { read: (positions: readonly number[]) => positions.map((position) => hashes[position]) }
  const add = (added: LogEntry[]) => {
    for (const entry of added) {
      hashes.push(...pushLeaf(edge, entries.length, hashEntry(entry)))
      entries.push(entry)
    }
  }
  add(initial)
  const reader: LogReader = {
    async checkpoint() {
      const size = entries.length
      const head = { log: owner.certificate.identity_hash, size, root: await rootAt(store, size) }
      return signCheckpoint({ ...head, now: owner.now ?? Date.now() }, owner.signer, owner.delegate)
    },
    inclusion: (index, size) => proveInclusion(store, index, size),
    consistency: (from, to) => proveConsistency(store, from, to),
    entries: async (start, end) => entries.slice(start, end),
    async find(fingerprint) {
      const index = entries.findIndex((entry) => entry.kind === 'issuance' && entry.fingerprint === fingerprint)
      return index < 0 ? undefined : index
    },
  }
  return { ...reader, add }
}
