// Operators come and go, and all who hold a certificate try what operators do.
import { serviceOf } from '../../../../support/operators.ts'
import { attempt, type Expected } from '../fault.ts'
import type { Held, ModelOperator } from '../model.ts'
import { mayAct, operatorOf, standingOf, withRenewals } from '../operators.ts'
import { DAY, OIDC_ISSUER, type Pick, type Step, type World } from '../world.ts'
import { expectedOfToken, PEOPLE, ROLES, renewHeld, useToken } from './holders.ts'

const RIGHTS = [['read', 'revoke', 'token'], ['token'], ['revoke', 'token'], ['read']]
const PERMIT = { subjects: ['acme/alice', 'acme/b*'], roles: ['reader'] }

const firstOf = (held: Held): Held => (held.renews && !held.orphaned ? firstOf(held.renews) : held)
const remoteOf = (world: World, held: Held) => serviceOf(world.ca).as(world.identities.get(held))

/** Mostly an operator's certificate, and now and then anybody's. */
function pickCaller({ model }: World, pick: Pick) {
  const leaves = model.held.filter(({ endorsement }) => !endorsement)
  const bound = leaves.filter((held) => operatorOf(model, held))
  return pick([...bound, ...bound, ...bound, ...leaves.slice(-1)])
}

export const addOperator: Step = async (world, pick) => {
  const { ca, model } = world
  const isFree = (held: Held) => !model.operators.some(({ bound }) => bound && firstOf(bound) === firstOf(held))
  const bound = pick(model.held.filter((held) => !held.endorsement && isFree(held)))
  if (!bound) return
  const operator: ModelOperator = { name: `operator-${model.operatorsEver++}`, bound, can: pick(RIGHTS) }
  const { name, can } = operator
  model.operators.push(operator)
  const expected = bound.account ? 'refuse' : mayAct(world, bound)
  const permit = can.includes('token') ? PERMIT : undefined
  const adding = ca.addOperator({ certificate: world.identities.get(bound).chain[0], name, can, permit })
  if (await attempt('adding an operator', expected, adding)) world.say(`${world.nameOf(bound)} is ${name}: ${can}`)
  else model.operators.pop()
}

export const addAccountOperator: Step = async (world, pick) => {
  const { ca, model } = world
  const known = [...model.held.flatMap(({ account }) => account ?? []), ...PEOPLE.slice(0, 1)]
  const account = pick(known.filter((each) => !model.operators.some((operator) => operator.account === each)))
  if (!account) return
  const operator: ModelOperator = { name: `operator-${model.operatorsEver++}`, account, can: pick(RIGHTS) }
  const { name, can } = operator
  model.operators.push(operator)
  const permit = can.includes('token') ? PERMIT : undefined
  const adding = ca.addOperator({ account: { iss: OIDC_ISSUER, sub: account }, name, can, permit })
  if (await attempt('adding an account', standingOf(world, operator), adding))
    world.say(`${account} is ${name}: ${can}`)
  else model.operators.pop()
}

export const removeOperator: Step = async (world, pick) => {
  const operator = pick(world.model.operators)
  if (!operator) return
  await world.ca.removeOperator(operator.name)
  world.model.operators.splice(world.model.operators.indexOf(operator), 1)
  world.say(`${operator.name} is removed`)
}

export const confirmOperator: Step = async (world, pick) => {
  const operator = pick(world.model.operators.filter(({ suspended }) => suspended))
  if (!operator) return
  operator.suspended = false
  const confirmed = await attempt('confirming', standingOf(world, operator), world.ca.confirmOperator(operator.name))
  operator.suspended = !confirmed
}

export const renewOperator: Step = async (world, pick) => {
  const held = pickCaller(world, pick)
  if (held && !held.issuer.away && !held.issuer.lost) await renewHeld(world, held)
}

export const remoteToken: Step = async (world, pick) => {
  const { ca, model } = world
  const caller = pickCaller(world, pick)
  const active = (await ca.issuers()).find((each) => each.active).identityHash
  const issuer = model.inService.find(({ hash }) => hash === active)
  if (!caller || !issuer) return
  const [subject, role] = [`acme/${pick(PEOPLE)}`, pick(['reader', ...ROLES] as const)]
  const isBeyond = subject === 'acme/carol' || role !== 'reader' || model.bars.has(subject)
  const right = mayAct(world, caller, 'token')
  const expected: Expected = isBeyond ? 'refuse' : right === 'accept' ? model.admission(issuer, role) : right
  const making = remoteOf(world, caller).createToken({ subject, roles: [role], expiresIn: 7 * DAY })
  const made = await attempt(isBeyond ? 'a token beyond its maker' : 'a remote token', expected, making)
  if (!made) return
  const maker = operatorOf(model, caller)
  const token = {
    text: made.token,
    subject,
    role,
    issuer,
    roots: model.roots,
    expires: Date.parse(made.expires),
    maker,
    caller,
  }
  model.tokens.push(token)
  world.say(`${maker.name} makes a token for ${subject}`)
  if (pick([true, false]))
    await useToken(world, token, 'a remote token', right === 'accept' ? expectedOfToken(world, token) : 'either')
}

export const remoteRevoke: Step = async (world, pick) => {
  const { model } = world
  const caller = pickCaller(world, pick)
  const held = pick(
    model.held.filter(({ unrecorded, account, endorsement }) => !unrecorded && !account && !endorsement),
  )
  if (!caller || !held) return
  const remote = remoteOf(world, caller)
  for (const issuer of model.usable.filter(({ root }) => root)) {
    const { serial } = await world.certificateOf(issuer)
    await attempt('a remote revocation of an issuer', 'refuse', remote.revoke({ serial }))
  }
  const revoking = remote.revoke({ serial: world.identities.get(held).chain[0].serial }, { reason: 'unspecified' })
  if (!(await attempt('a remote revocation', mayAct(world, caller, 'revoke'), revoking))) return
  world.say(`${world.nameOf(caller)} revokes ${world.nameOf(held)}`)
  model.revoke(held)
}

export const revokeMadeBy: Step = async (world, pick) => {
  const { ca, model, time, skew } = world
  const madeBy = pick(model.tokens.flatMap(({ maker }) => maker?.name ?? []))
  if (!madeBy) return
  const reached = model.held
    .filter((held) => held.madeBy === madeBy && !held.orphaned)
    .flatMap((held) => withRenewals(model, held))
  const expected = reached.some(({ to }) => to > time + skew) ? 'accept' : 'either'
  if (!(await attempt('revoking by maker', expected, ca.revoke({ madeBy }, { reason: 'unspecified' })))) return
  world.say(`all that ${madeBy} made is revoked`)
  for (const held of reached) model.revoke(held)
  for (const token of model.tokens) if (token.maker?.name === madeBy) token.ended ??= 'cancelled'
}
