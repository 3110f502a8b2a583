// What must hold after every step.

import { encodeChain, parseTrust } from 'xttps/xssl'
import { perform } from '../../../../xssl/authority/operators/perform.ts'
import { coreOf } from '../../../../xssl/authority/state/core.ts'
import { attempt, demand, type Expected } from './fault.ts'
import type { Held } from './model.ts'
import { mayAct, operatorOf, settleTokens } from './operators.ts'
import { checkTrail } from './trail.ts'
import { MINUTE, type World } from './world.ts'

function demandSame(what: string, found: string[], expected: string[]) {
  for (const each of expected) demand(found.includes(each), `${what} is missing`, each)
  for (const each of found) demand(expected.includes(each), `${what} is there that was removed`, each)
}

async function checkRecords({ ca, model }: World) {
  const active = (await ca.issuers()).find((each) => each.active).identityHash
  model.bindRules(model.issuers.find(({ hash }) => hash === active))
  demandSame(
    'a root of the trust file',
    (await ca.roots()).map(({ identity_hash }) => identity_hash),
    model.roots.map(({ hash }) => hash),
  )
  demandSame(
    'a bar',
    (await ca.bars()).map(({ subject }) => subject),
    [...model.bars.keys()],
  )
  demandSame(
    'a provider',
    (await ca.providers()).map(({ name }) => name),
    [...model.rules.keys()],
  )
}

/** An unhealthy service is excused only for the lists that it cannot sign, and only if it says that it is unhealthy. */
function expectedOf({ model, time, skew }: World, held: Held, healthy: boolean): Expected {
  const verdict = model.verdict(held, time)
  // A wrong clock promises only that the revoked stay out.
  if (skew && !held.revoked && !held.issuer.revoked) return 'either'
  if (healthy) return verdict
  const excused = verdict === 'accept' ? model.lacksEvidence(held, time) : model.isUnpublished(held)
  return excused ? 'either' : verdict
}

/** Asks a verifier that has run all along, and one that has just started, about everybody. */
async function checkVerdicts(world: World, healthy: boolean) {
  const ours = await world.ca.roots()
  const alone = parseTrust(ours)
  const quorum = parseTrust({ version: 1, roots: [ours, await world.partner.roots()], threshold: 2 })
  const fresh = world.newVerifier()
  const state = healthy ? 'healthy' : 'unhealthy'
  try {
    for (const [held, identity] of world.identities) {
      const expected = expectedOf(world, held, healthy)
      for (const [name, verifier] of Object.entries({ running: world.running, fresh })) {
        const refusal = await verifier.verify(encodeChain(identity), { trust: held.endorsement ? quorum : alone }).then(
          () => undefined,
          (error) => error,
        )
        world.verdicts[expected]++
        const who = `${world.nameOf(held)}, at a ${name} verifier`
        if (!refusal) demand(expected !== 'refuse', `wrongly accepted while ${state}`, who)
        else demand(expected !== 'accept', `wrongly refused (${refusal.code}) while ${state}`, `${who}. ${refusal}`)
      }
    }
  } finally {
    fresh.close()
  }
}

/** Everybody who holds a certificate asks who they are. None is an operator but those who were made one. */
async function checkOperators(world: World) {
  if (world.model.operatorsEver === 0) return
  settleTokens(world)
  for (const [held, { chain }] of world.identities) {
    const answer = await attempt(
      "an operator's call",
      mayAct(world, held),
      perform(coreOf(world.ca), chain[0], 'operator', {}),
    )
    const { name, can } = operatorOf(world.model, held) ?? {}
    demand(
      !answer || `${answer.result.name} ${answer.result.can}` === `${name} ${can}`,
      'a caller has the rights of another',
    )
  }
}

export async function check(world: World) {
  // Longer than a verifier that follows no events goes without asking.
  world.time += 2 * MINUTE
  const health = await world.fetch(`${world.url}/health`)
  await checkRecords(world)
  await checkOperators(world)
  await checkTrail(world)
  await world.followers.check()
  await checkVerdicts(world, health.ok)
  const mayBeUnwell = world.skew || world.model.isImpaired(world.time)
  demand(health.ok || mayBeUnwell, 'unhealthy for no reason', await health.text())
}
