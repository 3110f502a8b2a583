// An event as people read it, on a terminal, in the service's log and in the console.
import type { Actor, AuditEvent } from './types.ts'

/** The kind comes first, and names are quoted, so that no name can pass for another kind of actor. */
export function describeActor(actor: Actor): string {
  const name = JSON.stringify(actor.name)
  switch (actor.kind) {
    case 'local':
      return `local user ${name} on ${actor.host} (unverified)`
    case 'token':
      return actor.maker ? `token of ${describeActor(actor.maker)}` : 'token of an earlier release'
    case 'account':
      return `account ${name} at ${actor.iss}`
    default:
      return `${actor.kind} ${name} (${actor.serial})`
  }
}

/** All but the time, the actor, the action and the target, as `name="value"`. */
export function describeDetails({ serial, details, note }: AuditEvent): string {
  const pairs = Object.entries({ serial, ...details, note }).filter(([, value]) => value !== undefined)
  return pairs.map(([name, value]) => `${name}=${JSON.stringify(value)}`).join(' ')
}

export function describeInLine(event: AuditEvent): string {
  const { time, number, action, target, actor } = event
  const parts = [time, `#${number}`, action, JSON.stringify(target), 'by', describeActor(actor), describeDetails(event)]
  return parts.filter(Boolean).join(' ')
}
