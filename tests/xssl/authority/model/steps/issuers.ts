// How issuers come and go, with the root here or offline.
import { attempt, demand } from '../fault.ts'
import { type ModelIssuer, rootOf } from '../model.ts'
import { DAY, LONG, MINUTE, type Pick, type Step, type World } from '../world.ts'
import { expectedOfToken, LIVES, useToken } from './holders.ts'

const NAMES = ['Contractors', 'Production', 'Lab']
const READERS_ONLY = { permit: { roles: ['reader'] } }

/** The offline root makes a successor in the online directory, or in another that is then adopted. */
async function delegate(world: World, pick: Pick, options: { name: string; constraints?: object }) {
  const { ca, model, offline, password } = world
  const old = model.issuers.findLast(({ root }) => root)
  const replaces = old.hash
  const make = (more: object) => offline.createIntermediate({ ...options, password, ...more })
  const dir = world.newPath()
  const isAdopted = pick([true, false])
  const { certificate } = await make(isAdopted ? { dir } : { dir: ca.dir, replaces })
  if (isAdopted) await ca.adoptIssuer(dir, { replaces })
  old.replacedBy = world.addIssuer(certificate, { root: model.roots.at(-1), readersOnly: 'constraints' in options })
  await world.carry()
  // The manual asks for a new backup now. The root would go on speaking of issuers that the old one lacks.
  world.backup = undefined
}

async function addIntermediate(world: World, pick: Pick, options: { name: string; constraints?: object }) {
  if (world.offline) return delegate(world, pick, options)
  const root = world.model.roots.at(-1)
  if (root.away) return
  const { certificate } = await world.ca.createIntermediate({ ...options, issuer: root.hash })
  world.addIssuer(certificate, { root, readersOnly: 'constraints' in options })
}

export const intermediate: Step = (world, pick) => addIntermediate(world, pick, { name: pick(NAMES) })

export const constrainedIntermediate: Step = (world, pick) =>
  addIntermediate(world, pick, { name: pick(NAMES), constraints: READERS_ONLY })

export const replace: Step = async (world, pick) => {
  const { ca, model } = world
  const intermediates = model.usable.filter(({ root, shelved }) => root && !shelved)
  const [old, heir] = [pick(intermediates), pick(intermediates)]
  if (!old) return
  world.say(`${world.nameOf(heir)} is to replace ${world.nameOf(old)}`)
  const expected = model.line(heir).includes(old) ? 'refuse' : 'accept'
  await attempt('naming a successor', expected, ca.configure({ issuer: heir.hash, replaces: old.hash }))
  if (expected === 'accept') old.replacedBy = heir
}

export const statusSigner: Step = async (world, pick) => {
  const issuer = pick(world.model.atHand)
  if (!issuer) return
  world.say(`${world.nameOf(issuer)} gets a status signer`)
  await world.ca.createStatusSigner({ issuer: issuer.hash, validFor: pick(LIVES) })
}

export const rotate: Step = async (world, pick) => {
  const { ca, model, offline } = world
  if (model.roots.at(-1).away || model.roots.length > 3) return
  world.addIssuer((await (offline ?? ca).rotateRoot()).certificate, { offline: Boolean(offline) })
  if (offline) await delegate(world, pick, { name: 'Production' })
}

/** Whether the operator was told, by a refusal or a warning, of all that the retirement would end. */
function demandNoneRelies(world: World, root: ModelIssuer) {
  const { model, time } = world
  for (const held of model.held.filter((each) => rootOf(each.issuer) === root && model.isReliedOn(each, time))) {
    const which = held.unrecorded ? 'that a restore forgot' : 'on record'
    const wasWarned = held.unrecorded && world.warnings.length > 0
    demand(wasWarned, `retired a root in use by a certificate ${which}`, world.nameOf(held))
  }
}

export const retire: Step = async (world, pick) => {
  const { ca, model, offline } = world
  const [root, next] = model.roots
  const force = pick([false, true])
  if (!next) return void (await attempt('retiring the only root', 'refuse', (offline ?? ca).retireRoot({ force })))
  const waiting = model.tokens.filter((token) => expectedOfToken(world, token) === 'accept')
  world.warnings.length = 0
  const retiring = (offline ?? ca).retireRoot({ issuer: root.hash, force })
  if (!(await attempt('a forced retirement', force ? 'accept' : 'either', retiring))) return
  world.say(`${world.nameOf(root)} is retired${force ? ' by force' : ''}`)
  if (!force) demandNoneRelies(world, root)
  root.retired = true
  world.followers.isUnannounced = /will not hear/.test(world.warnings.join())
  demand(
    !world.followers.isUnannounced || Boolean(model.roots.at(-1).away),
    'a retirement was not announced',
    world.nameOf(root),
  )
  if (offline) await world.carry()
  // A backup that has only retired roots is of no use.
  if (!world.backup?.issuers.includes(next)) world.backup = undefined
  if (force || model.issuers.some(({ away }) => away)) return
  for (const token of waiting) await useToken(world, token, 'a token that waited through a retirement', 'accept')
}

export const wakeFollower: Step = (world) => world.followers.wake()

export const revertTrustFile: Step = (world) => world.followers.revert()

/** An intermediate that expired or was revoked on its way must not become the successor of a good one. */
export const adoptDeadIssuer: Step = async (world, pick) => {
  const { ca, model, offline, password } = world
  if (!offline) return
  const dir = world.newPath()
  const fate = pick(['revoked', 'expired'])
  const validFor = fate === 'expired' ? DAY : undefined
  const { certificate } = await offline.createIntermediate({ name: 'Late', dir, password, validFor })
  if (fate === 'expired') world.time += 2 * DAY
  else await offline.revoke({ serial: certificate.serial })
  await world.carry()
  const replaces = model.issuers.findLast(({ root }) => root).hash
  await attempt(`adopting an intermediate that is ${fate}`, 'refuse', ca.adoptIssuer(dir, { replaces }))
}

/** A list that has run out, or is dated in the future, may be refused or ignored. It changes nobody's standing. */
export const mergeDeadList: Step = async (world, pick) => {
  const { ca, offline } = world
  if (!offline) return
  const isFuture = pick([false, true])
  world.say(`the root's list is ${isFuture ? 'dated in the future' : 'expired'}`)
  world.skew = isFuture ? 60 * MINUTE : 0
  const list = JSON.stringify(await offline.exportList({ validFor: isFuture ? LONG : DAY }))
  world.skew = 0
  if (!isFuture) world.time += 2 * DAY
  await attempt('merging a dead list', 'either', ca.mergeList(list))
}
