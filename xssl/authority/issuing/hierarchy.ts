// What making any kind of issuer takes.

import { XttpsError } from '../../../crypto-core/error.ts'
import { generateKey, type Signer } from '../../../crypto-core/signature.ts'
import { identityHash } from '../../certificate/keys.ts'
import type { OutputFile } from '../../files/write.ts'
import { YEAR } from '../../runtime/durations.ts'
import type { AuditedSql } from '../audit/record.ts'
import type { Core } from '../state/core.ts'
import { writeOwnFiles } from '../state/directory.ts'
import { insertIssuer, type NewIssuer } from '../state/intake.ts'
import { certificatesAbove, type Issuer, MAX_ABOVE } from '../state/issuers.ts'
import { keyFile, keyPath } from '../state/keyring.ts'
import { type NewRecord, recordIssuance } from '../state/records.ts'
import { nameSuccessor } from '../state/succession.ts'
import type { IssuerKind, RotateOptions } from '../types.ts'

export const ROOT_LIFE = 10 * YEAR

export interface IssuerKey {
  signer: Signer
  /** Its file, not yet written, or none for a key that is held elsewhere. */
  files: OutputFile[]
}

export async function newIssuerKey(
  dir: string,
  kind: IssuerKind,
  { signer, algorithm }: Pick<RotateOptions, 'signer' | 'algorithm'>,
  password: string | undefined,
): Promise<IssuerKey> {
  if (signer) return { signer, files: [] }
  const key = generateKey(algorithm)
  return { signer: key, files: [await keyFile(keyPath(dir, kind, identityHash(key.publicKey)), key, password)] }
}

/** The key is on disk before the transaction commits, so that no issuer is ever on record without it. */
export async function install(
  core: Core,
  sql: AuditedSql,
  key: IssuerKey,
  issuer: NewIssuer & { replaces?: string | undefined },
  records: NewRecord[],
): Promise<void> {
  await insertIssuer(sql, issuer)
  await recordIssuance(sql, records, core.now(), issuer.kind === 'root' ? 'rotate-root' : 'add-issuer')
  if (issuer.replaces !== undefined)
    await nameSuccessor(sql, issuer.replaces, issuer.certificate.identity_hash, core.now())
  writeOwnFiles(core.dir, key.files)
  if (key.files.length === 0) core.keys.add(key.signer)
}

/** Refuses to put one more intermediate below an issuer whose chains are as long as verifiers read. */
export function assertRoomBelow(issuer: Issuer, now: number): void {
  if (certificatesAbove(issuer, now).length < MAX_ABOVE) return
  const remedy = 'Retire the oldest root first, or choose an issuer higher up.'
  throw new XttpsError(
    'LIMIT_EXCEEDED',
    `Chains would hold more than the ${MAX_ABOVE + 1} certificates that verifiers read. ${remedy}`,
  )
}
