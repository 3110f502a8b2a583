import { fromUtf8, utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { formatTime } from '../../certificate/time.ts'
import { outlasts } from '../../revocation/documents/entries.ts'
import type { RevocationList } from '../../revocation/documents/types.ts'
import { DAY } from '../../runtime/durations.ts'
import { barredAccounts } from '../state/bars.ts'
import { currentChanges } from '../state/changes.ts'
import { listClosures } from '../state/closed.ts'
import type { Core } from '../state/core.ts'
import { possibleSigners } from '../state/evidence-signer.ts'
import { chooseIssuer, type Issuer, lineage, loadIssuers, nameOf, ownIssuers, rootOf } from '../state/issuers.ts'
import { keepList, keptList } from '../state/kept-lists.ts'
import { advanceList, rowsBetween } from '../state/revocations.ts'
import { sealFor } from '../state/seal.ts'
import { loadStatements, published, unannouncedWarnings } from '../state/statements.ts'
import type { ExportOptions, FullExport } from '../types.ts'
import { MAX_EXPORT_BYTES, readFullExport, signFullExport } from './full-format.ts'
import { exportLife, isInGoodStanding, KEEP_ALL_UP_TO, signList } from './lists.ts'

export async function exportFull(core: Core, { issuer: choice, validFor }: ExportOptions): Promise<FullExport> {
  const { database } = core
  const lifetime = await exportLife(database, validFor)
  const issuers = (await loadIssuers(database)).filter(({ kind }) => kind !== 'status')
  const issuer = chooseSigner(core, issuers, choice)
  const signer = await core.keys.signer(issuer)
  // After a restore, every issuer's numbers go on from this one.
  const floor = Math.max(...issuers.map(({ listNumber }) => listNumber))
  const number = await database.upkeep((sql) => advanceList(sql, issuer, core.now(), floor))
  const seal = await sealFor(database, issuer)
  const statements = published(await loadStatements(database))
  for (const warning of await unannouncedWarnings(database, issuers)) core.warn(warning)
  const file = await signFullExport(
    {
      type: 'full-export',
      version: 1,
      issuer: issuer.hash,
      issuer_key: issuer.certificate.public_key,
      ...(seal && { seal }),
      number,
      time: formatTime(core.now()),
      revocations: await revocationsOf(core, issuers),
      closed: await listClosures(database),
      retired: issuers.filter(({ retired }) => retired).map(({ hash }) => hash),
      bars: await barsOf(core),
      providers: await providersOf(core),
      lists: await listsOf(core, lifetime, validFor === undefined),
      ...(statements.length > 0 && { statements }),
    },
    signer,
  )
  assertReadable(file)
  return file
}

/** The key with the most say: the highest that is here, under the newest root. The clock plays no part. */
function chooseSigner(core: Core, issuers: readonly Issuer[], choice: string | undefined): Issuer {
  if (choice !== undefined) {
    const chosen = chooseIssuer(issuers, choice, core.now())
    if (isInGoodStanding(chosen)) return chosen
    const message = `${nameOf(chosen)} is revoked or its root is retired, so no merge would believe it. Choose another issuer.`
    throw new XttpsError('CERT_UNTRUSTED', message)
  }
  const standing = ownIssuers(issuers).filter(isInGoodStanding)
  const [best] = standing
    .filter((issuer) => core.keys.has(issuer))
    .sort(
      (a, b) =>
        rootOf(b).position - rootOf(a).position || lineage(a).length - lineage(b).length || b.position - a.position,
    )
  if (best) return best
  const remedy =
    standing.length > 0
      ? 'Bring back such a key, give its --signer, or export a plain list.'
      : 'Have the authority above make a successor, and `xssl adopt` it. Until then, take a backup.'
  throw new XttpsError(
    'NOT_FOUND',
    `A full export needs the key of a root or intermediate that is not revoked or retired, and none is here. A status signer cannot sign it. ${remedy}`,
  )
}

async function revocationsOf(core: Core, issuers: readonly Issuer[]): Promise<FullExport['revocations']> {
  const all: FullExport['revocations'] = []
  for (const issuer of issuers) {
    all.push({ issuer: issuer.hash, entries: (await rowsBetween(core.database, issuer)).map(({ entry }) => entry) })
  }
  if (all.reduce((sum, { entries }) => sum + entries.length, 0) <= KEEP_ALL_UP_TO) return all
  const horizon = formatTime(core.now() - 2 * DAY)
  return all.map(({ issuer, entries }) => ({ issuer, entries: entries.filter((entry) => outlasts(entry, horizon)) }))
}

async function barsOf(core: Core): Promise<FullExport['bars']> {
  const changes = await core.database.upkeep((sql) => currentChanges(sql, 'bar', core.now()))
  const held = await barredAccounts(core.database)
  const bars: FullExport['bars'] = []
  for (const { name: subject, number, state: time } of changes.values()) {
    const accounts = time === null ? undefined : held.get(subject)
    bars.push({ subject, number, ...(time !== null && { time }), ...(accounts && { accounts }) })
  }
  return bars
}

async function providersOf(core: Core): Promise<FullExport['providers']> {
  const changes = await core.database.upkeep((sql) => currentChanges(sql, 'provider', core.now()))
  return Array.from(changes.values(), ({ name, number, state: rule }) => ({ name, number, ...(rule && { rule }) }))
}

/** The lists that a service may have to publish without their keys: those kept here, and those of our parent issuers. */
async function listsOf(core: Core, lifetime: number, isDefault: boolean): Promise<RevocationList[]> {
  const issuers = await loadIssuers(core.database)
  const parents = await core.database.query<{ issuer: string }>(
    "SELECT DISTINCT issuer FROM xssl_certificates WHERE kind IN ('intermediate', 'cross')",
  )
  const lists: RevocationList[] = []
  let rootLife = 0
  for (const issuer of issuers.filter((each) => each.kind !== 'status' && !rootOf(each).retired)) {
    const kept = await keptList(core, issuer)
    // A new root has no list yet, and is as far offline as the one before it.
    const lastLife = kept ? kept.nextUpdate - kept.thisUpdate : issuer.parent ? 0 : rootLife
    if (!issuer.parent) rootLife = lastLife
    if (possibleSigners(core, issuers, issuer).length === 0) {
      if (kept) lists.push(JSON.parse(fromUtf8(kept.bytes)) as RevocationList)
    } else if (parents.some((parent) => parent.issuer === issuer.hash)) {
      // This list replaces the last one below, so a life that nobody chose must not cut an offline root's short.
      const life = isDefault ? Math.max(lifetime, lastLife) : lifetime
      const list = await signList(core, issuers, issuer, { lifetime: life, whole: false })
      await core.database.upkeep((sql) => keepList(sql, issuer.hash, list.number, JSON.stringify(list)))
      lists.push(list)
    }
  }
  return lists
}

/** A file that no merge takes must fail now, and not on the day of the restore. */
function assertReadable(file: FullExport): void {
  const text = JSON.stringify(file)
  if (utf8(text).length >= MAX_EXPORT_BYTES) {
    const remedy = "Take a new backup, and export each issuer's list with --issuer."
    throw new XttpsError('LIMIT_EXCEEDED', `The full export would be larger than ${MAX_EXPORT_BYTES} bytes. ${remedy}`)
  }
  readFullExport(text)
}
