import { XttpsError } from '../../../crypto-core/error.ts'
import { claimsToFollow, namingFormerRoots } from '../../certificate/former-roots.ts'
import { signCertificate } from '../../certificate/sign.ts'
import type { Certificate } from '../../certificate/types.ts'
import type { Core } from '../state/core.ts'
import type { NewIssuer } from '../state/intake.ts'
import {
  activeIssuer,
  chooseIssuer,
  type Issuer,
  isUsable,
  loadIssuers,
  nameOf,
  ownIssuers,
  rootOf,
  trustedRoots,
} from '../state/issuers.ts'
import { recordOf } from '../state/records.ts'
import { markRetired } from '../state/retirement.ts'
import { lacksFullExport } from '../state/settings.ts'
import { draftStatements } from '../state/statements.ts'
import { publishRoots } from '../state/trust-file.ts'
import type { Issued, IssuerChoice, RotateOptions } from '../types.ts'
import { signStatements } from './announce.ts'
import { assertRoomBelow, install, newIssuerKey, ROOT_LIFE } from './hierarchy.ts'
import { certify, prepareSigning } from './issue.ts'
import { carryStatusSigner } from './status-signers.ts'

export async function rotateRoot(core: Core, options: RotateOptions = {}): Promise<Issued> {
  const now = core.now()
  const active = activeIssuer(await loadIssuers(core.database), now)
  const old = rootOf(active)
  if (old.state === 'foreign') {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      "This authority is an intermediate. Rotate the root in the root's directory.",
    )
  }
  const { name = old.certificate.subject, validFor = ROOT_LIFE, crossSign = isUsable(old, now) } = options
  const { constraints } = old.certificate.extensions
  if (crossSign && constraints?.max_depth === 0) {
    throw new XttpsError(
      'CERT_CONSTRAINT_VIOLATED',
      'A root of depth 0 cannot certify its successor. Rotate without cross-signing, and hand out the new trust file first.',
    )
  }
  if (crossSign) assertRoomBelow(old, now)
  const signing = crossSign ? await prepareSigning(core, old) : undefined
  const algorithm = options.algorithm ?? old.certificate.public_key.algorithm
  const password = await core.keys.passwordOf(old)
  const key = await newIssuerKey(core.dir, 'root', { ...options, algorithm }, password)
  const claims = { subject: name, publicKey: key.signer.publicKey, revocationUrl: old.url, validFor, now }
  const former = ownIssuers(await loadIssuers(core.database)).filter(({ kind }) => kind === 'root')
  const metadata = namingFormerRoots(former.map((root) => root.certificate))
  const { certificate } = await signCertificate(
    { ...claims, usage: ['issuer'], constraints, metadata },
    { signer: key.signer },
  )
  const record = recordOf(certificate, 'root', validFor)
  const bridge = signing && (await certify(signing, 'cross', { ...claims, usage: ['issuer'] }))

  const issuer: NewIssuer = { certificate, kind: 'root', bridge: bridge?.issued.certificate, url: old.url }
  await core.database.write(async (sql) => {
    await install(core, sql, key, issuer, bridge ? [record, bridge.record] : [record])
    await draftStatements(sql)
  })
  await publishRoots(core)

  const warnings = [...(await announce(core)), ...(await carryStatusSigner(core, certificate, key.signer))]
  if (!core.keys.has(old) && !options.signer && password === undefined) {
    warnings.push("The new root's key has no password, whatever the lost one had. To set one: xssl password")
  }
  if (!bridge)
    warnings.push(
      'Peers refuse certificates of the new root until they have the new root.cert.json. Followers need it by hand too.',
    )
  if (bridge && constraints?.max_depth !== undefined) {
    warnings.push("For peers with the old trust file, the new root takes up one level of the old root's depth.")
  }
  if (active !== old)
    warnings.push(`${nameOf(active)} stays under the old root. Create one of the same name, and its leaves move there.`)
  return {
    certificate,
    chain: [certificate],
    attachments: [],
    fingerprint: record.fingerprint,
    clamped: false,
    warnings,
  }
}

export async function retireRoot(
  core: Core,
  { issuer: choice, force }: IssuerChoice & { force?: boolean | undefined } = {},
): Promise<Certificate> {
  const retired = await core.database.write(async (sql) => {
    const now = core.now()
    const root = rootToRetire(await loadIssuers(sql), choice, now)
    const dependants = root.retired ? [] : await markRetired(sql, root, now)
    if (dependants.length > 0 && !force) {
      const remedy =
        'Renew or revoke certificates, let tokens expire, and give the issuer of a provider a successor. Or force it.'
      throw new XttpsError('POLICY_NOT_MET', `${dependants.join(', and ')} still depend on ${nameOf(root)}. ${remedy}`)
    }
    if (!root.retired) await draftStatements(sql)
    return root.certificate
  })
  await publishRoots(core)
  for (const warning of await announce(core, retired.identity_hash)) core.warn(warning)
  await warnIfUnnamed(core, retired)
  return retired
}

/** The change stands by now, so what keeps it from followers is a warning. */
async function announce(core: Core, leaving?: string): Promise<string[]> {
  const warnings = await signStatements(core, leaving)
  if (!(await lacksFullExport(core.database, core.now()))) return warnings
  const remedy = 'Followers that heard of a change of roots after the backup stop, and need root.cert.json by hand.'
  return [...warnings, `No full export was merged since the restore. ${remedy}`]
}

/** Roots that an older release rotated to name no former ones, so a policy cannot carry its constraints over. */
async function warnIfUnnamed(core: Core, { identity_hash: hash }: Certificate): Promise<void> {
  const current = rootOf(activeIssuer(await loadIssuers(core.database), core.now()))
  if (claimsToFollow(current.certificate, hash)) return
  core.warn(
    `A policy with constraints for ${hash} is refused with the new trust file. Write ${current.hash} in its place.`,
  )
}

/** By default the oldest former root. One that was named may be retired already. */
function rootToRetire(issuers: readonly Issuer[], choice: string | undefined, now: number): Issuer {
  const current = rootOf(activeIssuer(issuers, now))
  if (current.state === 'foreign') {
    const remedy = "Retire the root in the root's directory, run `xssl crl export --full` there, and merge that here."
    throw new XttpsError('INVALID_ARGUMENT', `This authority is an intermediate. ${remedy}`)
  }
  const former = issuers.filter((issuer) => issuer.kind === 'root' && issuer !== current)
  // Roots often share a subject, and then it means one that is still trusted.
  const candidates = [...former.filter(({ retired }) => retired), ...trustedRoots(former)]
  const root =
    choice === undefined ? trustedRoots(former)[0] : chooseIssuer(former.length > 0 ? candidates : issuers, choice, now)
  if (root && former.includes(root)) return root
  // This is no success, since the operator may mean the current root, and have forgotten to rotate it.
  const remedy =
    former.length > 0 && choice === undefined ? 'Every former root is retired already.' : 'Rotate the root first.'
  throw new XttpsError('INVALID_ARGUMENT', `Only a root that has a successor can be retired. ${remedy}`)
}
