// Providers, bars, and those who sign on. The provider's keys are in each rule, so nothing asks it.
import { oidcIdentity, parseTrust } from 'xttps/xssl'
import { signingKey } from '../../../../support/oidc.ts'
import { attempt, demand, type Expected } from '../fault.ts'
import { permits, type Role, type Rule } from '../model.ts'
import { DAY, OIDC_ISSUER, type Pick, type Step, type World } from '../world.ts'
import { demandSuccession, PEOPLE, ROLES } from './holders.ts'

const KEY = signingKey()
const RULES = ['staff', 'builds']
const TERMS = {
  oidcIssuer: OIDC_ISSUER,
  audience: 'xssl',
  jwks: { keys: [KEY.jwk] },
  match: { team: 'ops' },
  subject: 'acme/{name}',
  roles: ['{role}'],
  validFor: 3 * DAY,
}

export const addProvider: Step = async (world, pick) => {
  const { ca, model } = world
  const [name, namesIssuer] = [pick(RULES), pick([true, false])]
  const active = (await ca.issuers()).find((each) => each.active).identityHash
  const issuer = namesIssuer ? pick(model.inService) : model.inService.find(({ hash }) => hash === active)
  if (!issuer || model.rules.has(name)) return
  await ca.addProvider({ ...TERMS, name, issuer: namesIssuer ? issuer.hash : undefined })
  model.rules.set(name, { name, issuer, namesIssuer })
  world.say(`the rule ${name} enrols under ${world.nameOf(issuer)}${namesIssuer ? '' : ', by default'}`)
}

export const removeProvider: Step = async (world, pick) => {
  const name = pick([...world.model.rules.keys()])
  if (!name) return
  await world.ca.removeProvider(name)
  world.model.rules.delete(name)
  world.say(`the rule ${name} is removed`)
}

export const bar: Step = async (world, pick) => {
  const subject = `acme/${pick(PEOPLE)}`
  await world.ca.bar(subject)
  world.model.bar(subject)
  world.say(`${subject} is barred`)
}

export const liftBar: Step = async (world, pick) => {
  const subject = pick([...world.model.bars.keys()])
  if (!subject) return
  await world.ca.liftBar(subject)
  world.model.bars.delete(subject)
  world.say(`the bar of ${subject} is lifted`)
}

/** A successor's constraints hold for a sign-on, even where the rule's own issuer would permit the role. */
function expectedOfRule({ model }: World, { issuer, namesIssuer }: Rule, role: Role): Expected {
  // It follows the active issuer, which has no constraints.
  if (!namesIssuer) return model.admission(issuer, role) === 'accept' ? 'accept' : 'either'
  const expected = model.admission(issuer, role)
  const heirs = model.line(issuer).filter((heir) => heir !== issuer && model.usable.includes(heir))
  if (expected === 'refuse' || heirs.every((heir) => permits(heir, role))) return expected
  return model.hasHeir(issuer, 'reader') && !heirs.some((heir) => permits(heir, role)) ? 'refuse' : 'either'
}

async function signOnAs(world: World, pick: Pick, { renamed = false, pinned = false }) {
  const { ca, model } = world
  // A client waits in real time before it gives up on a service that cannot sign.
  if (model.issuers.some(({ away }) => away)) return
  const provider = pick([...model.rules.keys(), ...model.rules.keys(), ...(model.rules.size ? RULES : [])])
  if (!provider) return
  const rule = model.rules.get(provider)
  if (pinned && !(rule?.namesIssuer && rule.issuer.root && model.line(rule.issuer).length === 1)) return
  const [account, role] = [pick(PEOPLE), pick(ROLES)]
  const name = renamed ? `${account}-renamed` : account
  world.say(`the account ${account} signs on as acme/${name} (${role}) by the rule ${provider}`)

  const standing = model.standing(account, `acme/${name}`)
  const granted = rule ? expectedOfRule(world, rule, role) : 'refuse'
  const expected = standing === 'accept' || granted === 'refuse' ? granted : standing
  const barred = model.bars.has(`acme/${name}`) ? 'a barred subject' : 'a barred account'
  const what =
    standing === 'refuse' ? `a sign-on of ${barred}` : `a sign-on${pinned ? ' that trusts only its issuer' : ''}`

  const trust = parseTrust(pinned ? [await world.certificateOf(rule.issuer)] : await ca.roots())
  const token = () => KEY.token({ iss: TERMS.oidcIssuer, aud: TERMS.audience, sub: account, team: 'ops', name, role })
  const identity = oidcIdentity({ token, provider, trust, url: world.url, fetch: world.fetch })
  const enrolled = await attempt(what, expected, identity().finally(identity.close))
  if (!enrolled) return
  const held = world.hold(enrolled, { account, provider })
  demand(held.role === role && held.subject === `acme/${name}`, 'a sign-on gave other claims than the token had')
  if (rule.namesIssuer) demandSuccession(world, 'a sign-on', rule.issuer, held)
}

export const signOn: Step = (world, pick) => signOnAs(world, pick, {})

/** The same account comes back under another name. */
export const signOnRenamed: Step = (world, pick) => signOnAs(world, pick, { renamed: true })

/** The client trusts only the intermediate that its rule names, as the manual suggests. */
export const signOnPinned: Step = (world, pick) => signOnAs(world, pick, { pinned: true })
