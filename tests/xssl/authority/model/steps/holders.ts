// How holders get certificates, and renew them.
import { addEndorsement, enroll, renew as renewIdentity } from 'xttps/xssl'
import { identityOf } from '../../../../support/authority.ts'
import { attempt, demand, type Expected } from '../fault.ts'
import { type Held, type ModelIssuer, permits, type Role, type Token } from '../model.ts'
import { DAY, LONG, type Pick, type Step, type World } from '../world.ts'

export const PEOPLE = ['alice', 'bob', 'carol']
export const ROLES: Role[] = ['reader', 'admin']
export const LIVES = [DAY, 3 * DAY, 90 * DAY]

const pickSubject = (pick: Pick) => `acme/${pick(PEOPLE)}`

/** Renewals, tokens and sign-ons all follow succession, and nothing else. */
export function demandSuccession(world: World, what: string, from: ModelIssuer, { issuer, role }: Held) {
  const { model } = world
  const route = `from ${world.nameOf(from)} to ${world.nameOf(issuer)}`
  demand(model.line(from).includes(issuer), `${what} crossed to an issuer that is no successor`, route)
  demand(model.usable.includes(issuer) && permits(issuer, role), `${what} came from an issuer that may not`, route)
  const mayStay = !model.hasHeir(from, role) || world.skew || model.isImpaired(world.time)
  demand(issuer !== from || mayStay, `${what} did not move to the successor`, route)
}

export const issue: Step = async (world, pick) => {
  const issuer = pick(world.model.inService)
  if (!issuer) return
  const [subject, role] = [pickSubject(pick), pick(ROLES)]
  const issuing = world.ca.issue({ subject, roles: [role], validFor: pick(LIVES), issuer: issuer.hash })
  const issued = await attempt('issuing', permits(issuer, role) ? 'accept' : 'refuse', issuing)
  if (issued) world.hold(identityOf(issued))
}

/** Neither a certificate nor a token comes from a dead issuer, or for a subject that the root forbids. */
export const issueForbidden: Step = async ({ ca, model, setup }, pick) => {
  const issuer = pick(model.issuers)
  const isDead = !model.usable.includes(issuer)
  if (!isDead && !setup.includes('subjectConstraint')) return
  const options = { subject: isDead ? 'acme/eve' : 'other/eve', issuer: issuer.hash }
  await attempt('a forbidden certificate', 'refuse', ca.issue(options))
  // A token may go to a dead issuer's successor.
  if (!isDead || model.admission(issuer, 'reader') === 'refuse') {
    await attempt('a forbidden token', 'refuse', ca.createToken(options))
  }
}

export const endorse: Step = async (world, pick) => {
  const issuer = pick(world.model.inService)
  if (!issuer) return
  const guest = identityOf(await world.partner.issue({ subject: pickSubject(pick), validFor: LONG }))
  const endorsement = await world.ca.endorse(guest.certificate, { validFor: pick(LIVES), issuer: issuer.hash })
  world.hold({ ...guest, ...addEndorsement(guest, endorsement) }, { endorsement: true })
}

export const token: Step = async (world, pick) => {
  const { ca, model } = world
  const issuer = pick(model.inService)
  if (!issuer) return
  const [subject, role] = [pickSubject(pick), pick(ROLES)]
  const options = { subject, roles: [role], issuer: issuer.hash, expiresIn: pick([DAY, 7 * DAY]) }
  const made = await attempt('making a token', model.admission(issuer, role), ca.createToken(options))
  if (!made) return
  const { token: text, expires } = made
  model.tokens.push({ text, subject, role, issuer, roots: model.roots, expires: Date.parse(expires) })
  world.say(`a token waits for ${subject} (${role}, of ${world.nameOf(issuer)}) until ${expires}`)
}

export function expectedOfToken({ model, time }: World, { ended, expires, issuer, role, roots }: Token): Expected {
  if (ended || time > expires) return 'refuse'
  const expected = model.admission(issuer, role)
  // A successor may be under a root that the token can no longer reach.
  return expected === 'accept' && roots.at(-1).retired ? 'either' : expected
}

export async function useToken(world: World, waiting: Token, what: string, expected: Expected) {
  world.say(`the token of ${waiting.subject} is presented (${waiting.ended ?? 'unused'})`)
  const enrolled = await attempt(what, expected, enroll({ token: waiting.text, fetch: world.fetch }))
  // The service may have spent it on a reply that the holder could not accept.
  if (!enrolled) return void world.model.tokens.splice(world.model.tokens.indexOf(waiting), 1)
  waiting.ended = 'used'
  demandSuccession(world, 'a token', waiting.issuer, world.hold(enrolled.identity, { madeBy: waiting.maker?.name }))
}

export const redeem: Step = async (world, pick) => {
  const waiting = pick(world.model.tokens.filter(({ issuer }) => !issuer.away))
  // A client waits in real time before it gives up on a URL.
  if (!waiting || (world.switchedOff.size > 0 && expectedOfToken(world, waiting) !== 'accept')) return
  await useToken(world, waiting, 'a token', expectedOfToken(world, waiting))
}

export const enrol: Step = async (world, pick) => {
  const before = world.model.tokens.length
  await token(world, pick)
  const made = world.model.tokens[before]
  if (made) await useToken(world, made, 'a token', expectedOfToken(world, made))
}

/** Why it must get no new certificate, if it must not. */
function bannedFromRenewing({ time, skew }: World, old: Held): string | undefined {
  if (old.account) return "a provider's certificate"
  if (old.revoked || old.issuer.revoked) return 'what is revoked'
  if (old.closed) return 'the predecessor of a revoked renewal'
  if (old.unrecorded) return 'what is not on record'
  return time + skew > old.to ? 'what has expired' : undefined
}

export async function renewHeld(world: World, old: Held) {
  const { model } = world
  world.say(`${world.nameOf(old)} asks to renew`)
  const ban = bannedFromRenewing(world, old)
  const isDue = !ban && !world.skew && !model.hasRevokedLine(old) && model.verdict(old, world.time) === 'accept'
  const options = { fetch: world.fetch, url: isDue ? undefined : world.url }
  const renewed = await attempt(
    'a renewal',
    isDue ? 'accept' : 'either',
    renewIdentity(world.identities.get(old), options),
  )
  if (!renewed) return
  demand(!old.revoked && !old.issuer.revoked, 'renewed what is revoked')
  // A repeated request gets its first answer again.
  if ([...world.identities.values()].some(({ chain }) => chain[0].serial === renewed.chain[0].serial)) return
  demand(!ban, `renewed ${ban}`)
  demandSuccession(world, 'a renewal', old.issuer, world.hold(renewed, { renews: old }))
}

export const renew: Step = async (world, pick) => {
  const old = pick(world.model.held.filter(({ endorsement, issuer }) => !endorsement && !issuer.away && !issuer.lost))
  if (old) await renewHeld(world, old)
}

/** Puts on record what a restore forgot. That must not let it renew where it could not before. */
export const adopt: Step = async (world, pick) => {
  const { ca, model } = world
  const held = pick(
    model.held.filter(({ unrecorded, endorsement, issuer }) => unrecorded && !endorsement && !issuer.lost),
  )
  if (!held) return
  world.say(`${world.nameOf(held)} is adopted`)
  const canRenew = !held.account && !model.hasRevokedLine(held) && model.verdict(held, world.time) === 'accept'
  const adopting = ca.adopt(world.identities.get(held).chain[0])
  if (await attempt('an adoption', canRenew ? 'accept' : 'either', adopting)) held.unrecorded = false
  if (!held.issuer.away) await renewHeld(world, held)
}
