// An intermediate in a directory of its own, with the certificates of its ancestors and none of their keys.
import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, isIssuedBy } from '../../certificate/certificate.ts'
import type { Certificate } from '../../certificate/types.ts'
import { printable } from '../../json/text.ts'
import { openCore } from '../state/connect.ts'
import type { Core } from '../state/core.ts'
import { establish, writeOwnFiles, writeRoots } from '../state/directory.ts'
import { insertIssuer } from '../state/intake.ts'
import {
  assertUsable,
  chainAbove,
  chooseIssuer,
  type Issuer,
  isUsable,
  lineage,
  loadIssuers,
  nameOf,
  ownIssuers,
  rootOf,
  trustedRoots,
} from '../state/issuers.ts'
import { keyFile, keyPath } from '../state/keyring.ts'
import { listFault, listsBehind } from '../state/needs.ts'
import { type NewRecord, recordIssuance } from '../state/records.ts'
import { successorsOf } from '../state/succession.ts'
import { publishRoots } from '../state/trust-file.ts'
import type { Sql } from '../store/database.ts'
import type { Issued } from '../types.ts'
import { type IssuerKey, install } from './hierarchy.ts'
import { carryStatusSigner } from './status-signers.ts'

interface Delegation {
  /** As the authority that certified it, or the directory that carries it, knows its parent. */
  parent: Issuer
  certificate: Certificate
  key: IssuerKey
  url: string | undefined
}

/** The parent and all above it, then the former roots that its chains lead to. */
function ancestorsOf(parent: Issuer, now: number): Issuer[] {
  const ancestors = lineage(parent)
  for (let root = rootOf(parent); root.bridge && isUsable(root.bridge.from, now); root = root.bridge.from) {
    ancestors.push(root.bridge.from)
  }
  return ancestors
}

async function insertAncestors(sql: Sql, delegation: Delegation, now: number): Promise<void> {
  const known = (await loadIssuers(sql)).map(({ hash }) => hash)
  for (const { hash, certificate, kind, bridge, url = delegation.url } of ancestorsOf(
    delegation.parent,
    now,
  ).reverse()) {
    if (!known.includes(hash))
      await insertIssuer(sql, { certificate, kind, state: 'foreign', bridge: bridge?.certificate, url })
  }
}

export function establishBelow(core: Core, dir: string, delegation: Delegation, record: NewRecord): Promise<void> {
  const { certificate, key, url } = delegation
  return establish(dir, undefined, core, async (sql) => {
    await insertAncestors(sql, delegation, core.now())
    await insertIssuer(sql, { certificate, kind: 'intermediate', url })
    sql.record({
      action: 'init',
      target: certificate.subject,
      serial: certificate.serial,
      details: { kind: 'intermediate' },
    })
    writeOwnFiles(dir, key.files)
    writeRoots(
      dir,
      trustedRoots(await loadIssuers(sql))
        .map((root) => root.certificate)
        .reverse(),
    )
    await core.database.write((parentSql) => recordIssuance(parentSql, [record], core.now(), 'add-issuer'))
  })
}

/** The issuer that one from above replaces: the one that was named, or else one with the same subject. */
export function predecessorIn(
  issuers: readonly Issuer[],
  name: string,
  replaces: string | undefined,
  now: number,
): Issuer | undefined {
  if (replaces !== undefined) return chooseIssuer(issuers, replaces, now)
  const subject = String(name).normalize('NFC').trim()
  return ownIssuers(issuers).findLast(
    ({ certificate, parent }) => parent?.state === 'foreign' && certificate.subject === subject,
  )
}

/** Installs a successor from above in a running authority. Gives warnings. */
export async function installSuccessor(core: Core, delegation: Delegation, replaces: string): Promise<string[]> {
  const { certificate, key, url } = delegation
  await core.database.write(async (sql) => {
    await insertAncestors(sql, delegation, core.now())
    sql.record({
      action: 'adopt',
      target: certificate.subject,
      serial: certificate.serial,
      details: { kind: 'intermediate' },
    })
    await install(core, sql, key, { certificate, kind: 'intermediate', url, replaces }, [])
  })
  await publishRoots(core)
  const warnings = await carryStatusSigner(core, certificate, key.signer)
  const issuers = await loadIssuers(core.database)
  const [, ...above] = await listsBehind(core, issuers, chooseIssuer(issuers, certificate.identity_hash, core.now()))
  for (const issuer of above) {
    const fault = await listFault(core, issuers, issuer)
    if (fault) warnings.push(`${fault} Export it where its key is, and merge it into ${printable(core.dir)}.`)
  }
  return warnings
}

/** Whether signatures lead from an issuer to one that is kept above this authority. */
function descends(issuer: Issuer, known: readonly Issuer[]): boolean {
  const { certificate, from } = issuer.bridge ?? { certificate: issuer.certificate, from: issuer.parent }
  if (known.some(({ hash, state }) => hash === issuer.hash && state === 'foreign')) return true
  return (
    from !== undefined &&
    certificate.identity_hash === issuer.hash &&
    isIssuedBy(certificate, from.certificate) &&
    descends(from, known)
  )
}

/** The key of an issuer from another directory, protected as its predecessor's is. One in hardware stays there. */
async function carriedKey(core: Core, dir: string, issuer: Issuer, old: Issuer): Promise<IssuerKey> {
  if (core.keys.has(issuer) && !core.keys.file(issuer)) return { signer: await core.keys.signer(issuer), files: [] }
  const signer = await core.keys.load(issuer, dir)
  // Opening the old key proves the password, which the keys of one directory share.
  if (core.keys.has(old)) await core.keys.signer(old)
  const path = keyPath(core.dir, issuer.kind, issuer.hash)
  return { signer, files: [await keyFile(path, signer, await core.keys.passwordOf(old))] }
}

/** For a root that never meets this directory: it makes the successor in another, which is carried here. */
export async function adoptIssuer(
  core: Core,
  directory: string,
  { replaces }: { replaces?: string | undefined } = {},
): Promise<Issued> {
  const now = core.now()
  const source = await openCore(directory, {})
  const [issuer, ...others] = ownIssuers(await loadIssuers(source.database).finally(() => source.database.close()))
  const issuers = await loadIssuers(core.database)
  if (!issuer?.parent || !descends(issuer, issuers)) {
    const remedy =
      'If the old root did not cross-sign the new one, or was retired first, nothing links the two. ' +
      'Then bring this directory to the root, and make the intermediate with --dir naming it.'
    throw new XttpsError(
      'CERT_UNTRUSTED',
      `${printable(source.dir)} holds no intermediate of the authority above this one. ${remedy}`,
    )
  }
  if (others.length > 0 || issuer.logSize > 0) {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      `${nameOf(issuer)} has records of its own, which would be lost. Make a new one.`,
    )
  }
  const { certificate, parent } = issuer
  const present = issuers.find(({ hash }) => hash === issuer.hash)
  const rest = issuers.filter((each) => each !== present)
  const old = predecessorIn(rest, certificate.subject, replaces, now)
  if (!old) throw new XttpsError('NOT_FOUND', `No issuer here is named ${nameOf(issuer)}. Say which one it replaces.`)
  let warnings: string[] = []
  if (present && core.keys.has(present) && successorsOf(issuers, old).includes(present)) {
    // It was adopted before, by a command that may have ended before it wrote the trust file.
    assertUsable(present, now)
    await publishRoots(core)
  } else {
    const key = await carriedKey(core, source.dir, issuer, old)
    warnings = await installSuccessor(core, { parent, certificate, key, url: old.url }, old.hash)
  }
  const chain = chainAbove(issuer, now)
  return { certificate, chain, attachments: [], fingerprint: fingerprint(certificate), clamped: false, warnings }
}
