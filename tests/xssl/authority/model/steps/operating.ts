// What happens to keys, directories, URLs and clocks.
import { renameSync } from 'node:fs'
import { restoreAuthority } from 'xttps/authority'
import { check } from '../check.ts'
import { attempt } from '../fault.ts'
import type { ModelIssuer } from '../model.ts'
import { DAY, MINUTE, type Step, type World } from '../world.ts'
import { renew, renewHeld } from './holders.ts'
import { revokeSerial, revokeSubject } from './revoking.ts'

const keyFiles = new WeakMap<ModelIssuer, string[]>()

export const removeKey: Step = async (world, pick) => {
  const issuer = pick(world.model.atHand)
  if (!issuer) return
  await world.ca.exportList({ issuer: issuer.hash, validFor: 30 * DAY })
  const until = world.time + 30 * DAY - 5 * MINUTE
  // The service goes on signing for a while.
  for (let turn = pick([0, 1, 2]); turn > 0; turn--) {
    world.time += 4 * MINUTE
    await check(world)
  }
  const files = (await world.ca.issuers())
    .filter(({ kind, identityHash, certificate }) =>
      [identityHash, kind === 'status' && certificate.issuer_bind.identity_hash].includes(issuer.hash),
    )
    .map(({ keyFile }) => keyFile)
  keyFiles.set(issuer, files)
  for (const file of files) renameSync(file, `${file}.away`)
  issuer.away = { until, missed: new Set() }
  world.say(`the keys of ${world.nameOf(issuer)} are taken away`)
}

export async function returnKeys({ model }: World) {
  for (const issuer of model.issuers.filter(({ away }) => away)) {
    for (const file of keyFiles.get(issuer) ?? []) renameSync(`${file}.away`, file)
    issuer.away = undefined
  }
}

/** An authority whose issuers are all revoked has nobody to sign its export. */
function hasOwnIssuer({ model }: World) {
  return model.usable.some(({ offline }) => !offline)
}

export async function exportFile(world: World) {
  await returnKeys(world)
  if (!hasOwnIssuer(world)) {
    await attempt('exporting with no issuer left', 'refuse', world.exportFull(world.ca))
    return
  }
  world.exported = await world.exportFull(world.ca)
}

/** However old the export, merging it changes nobody's standing. */
export const merge: Step = async ({ ca, exported, model }) => {
  // A file needs a signer that still speaks for the authority.
  const isIntact = model.issuers.every(({ revoked, retired }) => !revoked && !retired)
  if (exported) await attempt('merging an old export', isIntact ? 'accept' : 'either', ca.mergeList(exported))
}

export const backup: Step = async (world) => {
  const { model, password } = world
  await returnKeys(world)
  world.backup = { file: world.newPath(), password, issuers: model.usable, restore: model.backup() }
  await world.ca.backup(world.backup.file)
}

/** The manual's recipe: the latest backup and one full export. What gave trust since the backup is done again or lost. */
export const restore: Step = async (world) => {
  const { model, backup } = world
  if (!backup || !hasOwnIssuer(world)) return
  await exportFile(world)
  const rules = [...model.rules.keys()]
  const dir = world.newPath()
  await restoreAuthority(backup.file, dir)
  world.password = backup.password
  await world.openNew(dir)
  const { ca } = world
  const { warnings } = await ca.mergeList(world.exported)
  world.say(`restored and merged${warnings.length > 0 ? `: ${warnings.join(' ')}` : ''}`)
  backup.restore()
  Object.assign(world, { exported: undefined, wasRestored: true })

  world.switchedOff.clear()
  if ((await ca.status()).url !== world.url) await ca.configure({ url: world.url })
  for (const { subject } of await ca.bars()) if (!model.bars.has(subject)) await ca.liftBar(subject)
  // A rule that was removed and added again may be back in either form.
  for (const { name } of await ca.providers()) {
    if (rules.includes(name) && !model.rules.has(name)) await ca.removeProvider(name)
  }
  await world.followers.afterRestore(warnings)
  // Those who were shut out try their luck.
  for (const held of model.held.filter(({ closed, issuer }) => closed && !issuer.lost)) await renewHeld(world, held)
}

export const restart: Step = (world) => world.restart()

/** A service that runs goes on publishing revocations, unless the operator is told to restart it. */
export const changePassword: Step = async (world, pick) => {
  if (world.model.atHand.length === 0) return
  await returnKeys(world)
  await world.restart()
  await world.unlock()
  world.warnings.length = 0
  world.password = pick(['second words', 'third words', undefined])
  world.say(`the password becomes: ${world.password}`)
  await world.ca.changePassword(world.password)
  if (/restart/i.test(world.warnings.join())) await world.restart()
  await revokeSerial(world, pick)
  await check(world)
  // It could not open the keys of issuers that are made from now on.
  await world.restart()
}

export const changeUrl: Step = async (world, pick) => {
  world.url = `http://127.0.0.1:${pick([1, 3, 4])}`
  world.say(`the service moves to ${world.url}`)
  world.switchedOff.delete(world.url)
  for (const authority of [world.offline, world.ca]) await authority?.configure({ url: world.url })
}

/** Takes `status` at its word. After a restore it cannot know of all that names a URL. */
export const switchOffUrls: Step = async (world) => {
  if (world.wasRestored) return
  for (const { url, neededUntil } of (await world.ca.status()).formerUrls) {
    if (neededUntil) continue
    world.switchedOff.add(url)
    for (const issuer of world.model.usable.filter(({ root }) => root)) {
      issuer.shelved ||= (await world.certificateOf(issuer)).extensions.revocation.url === url
    }
    world.say(`${url} is no longer needed, and is switched off`)
  }
}

export const wait: Step = async (world, pick) => {
  const pause = pick([10 * MINUTE, 10 * MINUTE, 1.5 * DAY, 20 * DAY])
  world.time += pause
  world.say(`${pause / MINUTE} minutes pass`)
}

/** Every clock runs ahead while life goes on, and is then corrected. */
export const clockJump: Step = async (world, pick) => {
  await returnKeys(world)
  world.skew = pick([4 * DAY, 400 * DAY])
  world.say(`clocks run ${world.skew / DAY} days ahead`)
  await check(world)
  await pick([revokeSubject, revokeSerial, renew, exportFile, restart, restore])(world, pick)
  await check(world)
  world.skew = 0
}
