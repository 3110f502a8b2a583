// The audit trail tells every change: replaying it gives the authority's state, and it forgets only routine events.
import type { AuditEvent } from 'xttps/authority'
import { demand } from './fault.ts'
import type { Held } from './model.ts'
import type { World } from './world.ts'

const ROUTINE = ['enroll', 'sign-on', 'renew', 'refuse']

/** What the last check saw. A restore makes a new directory, whose trail goes on from the backup's. */
const seen = new WeakMap<World, { dir: string; events: AuditEvent[] }>()
/** Those whose event has been found. It may be pruned from then on. */
const told = new WeakSet<Held>()

function demandReplay(what: string, events: AuditEvent[], [add, remove]: string[], state: string[]) {
  const replayed = new Set<string>()
  for (const { action, target } of events) {
    if (action === add) replayed.add(target)
    if (action === remove) replayed.delete(target)
  }
  const [found, expected] = [[...replayed].sort().join(), state.toSorted().join()]
  demand(found === expected, `the trail does not add up to ${what}`, `${found}, and not ${expected}`)
}

/** Each way in which the model's holder may have come on record, as the action and the kind of its actor. */
function originsOf({ account, renews, endorsement, orphaned }: Held) {
  if (orphaned) return ['adopt by local']
  if (renews) return ['renew by holder']
  if (account) return ['sign-on by account']
  return endorsement ? ['endorse by local'] : ['issue by local', 'enroll by token']
}

function checkHolders(world: World, events: AuditEvent[]) {
  for (const [held, { chain, attachments }] of world.identities) {
    if (held.unrecorded) told.delete(held)
    if (held.unrecorded || told.has(held)) continue
    const [{ serial }] = held.endorsement ? attachments : chain
    const origins = events
      .filter((event) => event.serial === serial && event.target === held.subject)
      .map(({ action, actor }) => `${action} by ${actor.kind}`)
    const isTold = origins.some((origin) => originsOf(held).includes(origin))
    demand(isTold, 'the trail does not tell where a certificate came from', `${world.nameOf(held)}: ${origins}`)
    told.add(held)
  }
}

async function checkWithdrawals({ ca, model }: World, events: AuditEvent[]) {
  const serialsOf = (wanted: string) => events.filter(({ action }) => action === wanted).map(({ serial }) => serial)
  const issuers = await ca.issuers()
  for (const { certificate, retired, revoked, kind } of issuers) {
    const { serial, subject } = certificate
    // An offline root is made, and told of, in its own directory.
    const isAbove = model.issuers.some(({ hash, offline }) => offline && hash === certificate.identity_hash)
    demand(isAbove || events.some((event) => event.serial === serial), 'the trail lacks an issuer', subject)
    if (kind === 'root')
      demand(retired === serialsOf('retire-root').includes(serial), 'a retirement is mistold', subject)
    if (kind === 'intermediate')
      demand(revoked === serialsOf('revoke').includes(serial), "an issuer's revocation is mistold", subject)
  }
  for (const { certificate, status } of await ca.list()) {
    if (model.issuers.find(({ hash }) => hash === certificate.issuer_bind.identity_hash)?.revoked) continue
    demand(
      (status === 'revoked') === serialsOf('revoke').includes(certificate.serial),
      'a revocation is mistold',
      certificate.subject,
    )
  }
}

function checkNothingIsLost(world: World, events: AuditEvent[]) {
  const last = seen.get(world)
  const kept = new Set(events.map((event) => JSON.stringify(event)))
  for (const event of last?.dir === world.ca.dir ? last.events : []) {
    const text = JSON.stringify(event)
    demand(ROUTINE.includes(event.action) || kept.has(text), "the trail lost or changed a person's action", text)
  }
  seen.set(world, { dir: world.ca.dir, events })
}

export async function checkTrail(world: World) {
  const { ca, model } = world
  const events = await ca.audit({ limit: 1000 })
  demandReplay('the bars', events, ['bar', 'lift-bar'], [...model.bars.keys()])
  demandReplay('the providers', events, ['add-provider', 'remove-provider'], [...model.rules.keys()])
  checkHolders(world, events)
  await checkWithdrawals(world, events)
  checkNothingIsLost(world, events)
  const move = events.findLast(({ action, target }) => action === 'configure' && target === 'url')
  demand((move?.details.to ?? 'http://127.0.0.1:1') === world.url, 'the trail has another URL', move?.details.to)
  const text = JSON.stringify(events)
  for (const secret of [world.password, ...model.tokens.map((token) => token.text)].filter(Boolean)) {
    demand(!text.includes(secret), 'the trail holds a secret')
  }
}
