import { join } from 'node:path'
import { parseChain } from '../../certificate/chain.ts'
import { parseFile } from '../../files/read.ts'
import { ignore } from '../../runtime/async.ts'
import type { Core } from './core.ts'
import { ROOTS_FILE, writeRoots } from './directory.ts'
import { type Issuer, loadIssuers, nameOf, trustedRoots } from './issuers.ts'

/** Under the writers' lock, so that the last file written is of the latest state. */
export async function publishRoots(core: Core): Promise<void> {
  await core.database.upkeep(async (sql) => {
    const roots = trustedRoots(await loadIssuers(sql)).map(({ certificate }) => certificate)
    writeRoots(core.dir, roots.reverse())
  })
}

/** Nodes share the database and not the trust file, so a retirement rewrites only the file of the node that made it. */
export async function staleTrustWarnings(core: Core, issuers: readonly Issuer[]): Promise<string[]> {
  const retired = issuers.filter((issuer) => issuer.retired)
  const file = retired.length > 0 ? await parseFile(join(core.dir, ROOTS_FILE), parseChain).catch(ignore) : undefined
  return retired
    .filter(({ hash }) => file?.chain.some(({ identity_hash }) => identity_hash === hash))
    .map((root) => `${ROOTS_FILE} still holds the retired root ${nameOf(root)}. Copy it from the node that retired it.`)
}
