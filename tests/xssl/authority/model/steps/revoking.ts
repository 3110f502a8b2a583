// How operators withdraw trust.
import { attempt, demand } from '../fault.ts'
import type { Held, ModelIssuer } from '../model.ts'
import type { Pick, Step, World } from '../world.ts'
import { PEOPLE, renew } from './holders.ts'

/** A revocation reaches verifiers, or the command says that it does not. */
function demandWarning(lister: ModelIssuer, isNews: boolean, { warnings }: { warnings: string[] }) {
  demand(!lister.away || !isNews || warnings.length > 0, 'kept silent about a revocation that no list will show')
}

async function revokeByFile({ ca, model, identities }: World, held: Held) {
  await ca.revoke({ certificate: identities.get(held).chain[0] })
  held.unrecorded = false
  model.revoke(held)
}

export const revokeSubject: Step = async (world, pick) => {
  const { ca, model } = world
  const now = world.time + world.skew
  const subject = `acme/${pick(PEOPLE)}`
  const live = model.held.filter((held) => held.subject === subject && held.to > now)
  const hasToken = model.tokens.some((token) => token.subject === subject && !token.ended && token.expires > now)
  const expected = hasToken || live.some(({ unrecorded }) => !unrecorded) ? 'accept' : 'either'
  const reason = pick(['unspecified', 'key-compromise'] as const)
  const result = await attempt('revoking a subject', expected, ca.revoke({ subject }, { reason }))
  if (!result) return
  world.say(`${subject} is revoked (${reason})`)
  const fresh = live.filter(({ revoked }) => !revoked)
  for (const held of fresh) demandWarning(held.issuer, !held.unrecorded, result)
  model.revokeSubject(subject)
  for (const missed of fresh.filter(({ unrecorded }) => unrecorded)) {
    demand(result.warnings.join().includes('restored'), 'kept silent about what a restore put out of reach')
    // As the warning advises.
    if (!missed.endorsement && !missed.issuer.lost) await revokeByFile(world, missed)
  }
}

async function revokeHeld(world: World, pick: Pick, held: Held) {
  const { ca, model, time } = world
  const { chain, attachments } = world.identities.get(held)
  const reason = pick(['unspecified', 'privilege-withdrawn', 'superseded'] as const)
  world.say(`${world.nameOf(held)} is revoked (${reason})`)
  const result = await ca.revoke({ serial: (held.endorsement ? attachments : chain)[0].serial }, { reason })
  demandWarning(held.issuer, !held.revoked && held.to > time, result)
  model.revoke(held, reason)
}

export const revokeSerial: Step = async (world, pick) => {
  // The record of a provider's certificate is cleared once it has expired.
  const isOnRecord = ({ unrecorded, account, to }: Held) => !unrecorded && !(account && to < world.time)
  const held = pick(world.model.held.filter(isOnRecord).reverse())
  if (held) await revokeHeld(world, pick, held)
}

export const revokeRenewal: Step = async (world, pick) => {
  const before = world.model.held.length
  await renew(world, pick)
  if (world.model.held.length > before) await revokeHeld(world, pick, world.model.held.at(-1))
}

export const revokeIssuer: Step = async (world, pick) => {
  const { ca, model, offline } = world
  const issuer = pick(model.usable.filter(({ root }) => root))
  if (!issuer) return
  world.say(`${world.nameOf(issuer)} is revoked`)
  const { serial } = await world.certificateOf(issuer)
  demandWarning(issuer.root, true, await (offline ?? ca).revoke({ serial }))
  model.revoke(issuer)
  if (offline) await world.carry()
}
