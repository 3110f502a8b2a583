import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { normalizeServiceUrl } from '../../certificate/issuing.ts'
import { YEAR } from '../../runtime/durations.ts'
import { openCore } from '../state/connect.ts'
import type { Core } from '../state/core.ts'
import { assertVacant, CONFIG_FILE, checkPath, occupied } from '../state/directory.ts'
import { activeIssuer, chooseIssuer, type Issuer, lineage, loadIssuers, nameOf, ownIssuers } from '../state/issuers.ts'
import { recordIssuance, selectRecords } from '../state/records.ts'
import type { IntermediateOptions, Issued } from '../types.ts'
import { establishBelow, installSuccessor, predecessorIn } from './delegation.ts'
import { assertRoomBelow, type IssuerKey, install, newIssuerKey } from './hierarchy.ts'
import { certify, prepareSigning, type Signed, type Signing } from './issue.ts'
import { carryStatusSigner } from './status-signers.ts'

const INTERMEDIATE_LIFE = 5 * YEAR

/** An intermediate that is asked for, with its parent's key at hand. */
interface Order extends IntermediateOptions {
  signing: Signing
}

export async function createIntermediate(core: Core, options: IntermediateOptions): Promise<Issued> {
  const now = core.now()
  const issuers = await loadIssuers(core.database)
  // A new intermediate stands beside the active one, not below it.
  const top = lineage(activeIssuer(issuers, now)).findLast(({ state }) => state !== 'foreign')
  const parent = chooseIssuer(issuers, options?.issuer ?? top?.hash, now)
  assertRoomBelow(parent, now)
  const url = options?.url === undefined ? undefined : normalizeServiceUrl(options.url)
  const order = { ...options, url, signing: await prepareSigning(core, parent) }
  if (order.dir === undefined) return keepHere(core, order)
  const dir = resolve(checkPath(order.dir))
  return existsSync(join(dir, CONFIG_FILE)) ? replaceIn(core, dir, order) : foundIn(core, dir, order)
}

function sign(core: Core, order: Order, { signer }: IssuerKey): Promise<Signed> {
  const { signing, name: subject, constraints, validFor = INTERMEDIATE_LIFE } = order
  const claims = { subject, publicKey: signer.publicKey, constraints, validFor, now: core.now() }
  return certify(signing, 'intermediate', {
    ...claims,
    usage: ['issuer'],
    revocationUrl: signing.issuer.url ?? order.url,
  })
}

async function keepHere(core: Core, order: Order): Promise<Issued> {
  const parent = order.signing.issuer
  const inherited = await core.keys.passwordOf(parent)
  if (inherited !== undefined && (order.password ?? inherited) !== inherited) {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      'The keys of one directory share one password. Give the intermediate its own dir.',
    )
  }
  const key = await newIssuerKey(core.dir, 'intermediate', order, order.password ?? inherited)
  const { issued, record } = await sign(core, order, key)
  const { certificate } = issued
  const issuer = { certificate, kind: 'intermediate', url: order.url ?? parent.url, replaces: order.replaces } as const
  await core.database.write((sql) => install(core, sql, key, issuer, [record]))
  issued.warnings.push(...(await carryStatusSigner(core, certificate, key.signer)))
  return issued
}

async function foundIn(core: Core, dir: string, order: Order): Promise<Issued> {
  assertVacant(dir)
  if (order.replaces !== undefined) {
    const remedy = 'Make it without, and take it in where they are with: xssl adopt DIR --replaces ISSUER'
    throw new XttpsError('INVALID_ARGUMENT', `A new directory has no leaves to take over. ${remedy}`)
  }
  const parent = order.signing.issuer
  const url = order.url ?? parent.url
  const key = await newIssuerKey(dir, 'intermediate', order, order.password ?? (await core.keys.passwordOf(parent)))
  const { issued, record } = await sign(core, order, key)
  await establishBelow(core, dir, { parent, key, certificate: issued.certificate, url }, record)
  if (url !== undefined && url === (parent.url ?? url)) {
    issued.warnings.push(
      `Peers will ask ${url} for the list of ${nameOf(parent)} too. Export that list here, and merge it into the new authority.`,
    )
  }
  return issued
}

/** Puts a successor into an authority that this one made, such as an offline root's online one. */
async function replaceIn(core: Core, dir: string, order: Order): Promise<Issued> {
  const parent = order.signing.issuer
  const below = await openCore(dir, { now: core.now, password: order.password ?? (await core.keys.passwordOf(parent)) })
  try {
    const issuers = await loadIssuers(below.database)
    const old = (await isMadeBy(core, issuers))
      ? predecessorIn(issuers, order.name, order.replaces, core.now())
      : undefined
    if (!old) throw occupied(dir, CONFIG_FILE)
    const { url, hash } = old
    // Opening the old key proves the password, which the keys of one directory share.
    if (below.keys.has(old)) await below.keys.signer(old)
    const password = order.password ?? (await below.keys.passwordOf(old))
    const key = await newIssuerKey(dir, 'intermediate', order, password)
    const { issued, record } = await sign(core, { ...order, url: order.url ?? url }, key)
    await core.database.write((sql) => recordIssuance(sql, [record], core.now(), 'add-issuer'))
    issued.warnings.push(
      ...(await installSuccessor(
        below.as(core.author),
        { parent, key, certificate: issued.certificate, url: order.url ?? url },
        hash,
      )),
    )
    return issued
  } finally {
    await below.database.close()
  }
}

async function isMadeBy(core: Core, issuers: readonly Issuer[]): Promise<boolean> {
  const [founder] = ownIssuers(issuers)
  return (
    founder?.kind === 'intermediate' &&
    (await selectRecords(core.database, 'serial = $1', founder.certificate.serial)).length > 0
  )
}
