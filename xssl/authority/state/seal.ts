// An issuer that was made after a backup is a stranger to the authority restored from it, and so is its signature on
// an export. A seal shows that its key is one of ours: it is a MAC of that key, under a secret that every backup holds.
import { equalBytes } from '../../../crypto-core/bytes.ts'
import { fromHex, toHex } from '../../../crypto-core/encoding.ts'
import { hmacSha256 } from '../../../crypto-core/kdf.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import type { Reader } from '../store/database.ts'
import type { GatedDatabase } from './core.ts'
import { type Issuer, loadIssuers } from './issuers.ts'
import { readSetting, writeSetting } from './settings.ts'

/** The length of a serial, since a seal is sent in a serial's place. */
const SEAL_LENGTH = 16

export function ensureSealKey(database: GatedDatabase): Promise<void> {
  return database.upkeep(async (sql) => {
    if (await readSetting(sql, 'seal-key')) return
    await writeSetting(sql, 'seal-key', toHex(randomBytes(32)))
    await writeSetting(sql, 'issuers-in-first-backup', (await loadIssuers(sql)).length)
  })
}

async function sealOf(sql: Reader, issuerHash: string): Promise<string | undefined> {
  const key = await readSetting(sql, 'seal-key')
  return key && toHex(hmacSha256(fromHex(key), fromHex(issuerHash)).subarray(0, SEAL_LENGTH))
}

/** Nothing for an issuer that is in every backup. */
export async function sealFor(sql: Reader, { position, hash }: Issuer): Promise<string | undefined> {
  return position > Number(await readSetting(sql, 'issuers-in-first-backup')) ? sealOf(sql, hash) : undefined
}

export async function isSealOf(sql: Reader, issuerHash: string, given: string | undefined): Promise<boolean> {
  const seal = await sealOf(sql, issuerHash)
  return seal !== undefined && given !== undefined && equalBytes(fromHex(seal), fromHex(given))
}
