// Who must be an operator and who must not, by the manual alone.
import type { Expected } from './fault.ts'
import type { Held, Model, ModelOperator } from './model.ts'

interface Moment {
  model: Model
  time: number
  skew: number
  wasRestored: boolean
}

/** A certificate and the renewals that the authority knows to descend from it. */
export function withRenewals(model: Model, held: Held): Held[] {
  const renewals = model.held.filter((later) => later.renews === held && !later.orphaned)
  return [held, ...renewals.flatMap((later) => withRenewals(model, later))]
}

function isValid({ model, time, skew }: Moment, held: Held): Expected {
  if (held.revoked || held.unrecorded || held.issuer.revoked) return 'refuse'
  return skew || time < held.from ? 'either' : model.verdict(held, time)
}

export function standingOf(moment: Moment, operator: ModelOperator): Expected {
  const { model, time, wasRestored } = moment
  if (!model.operators.includes(operator) || operator.suspended) return 'refuse'
  if (operator.account) return model.rules.size > 0 ? model.standing(operator.account, '') : 'refuse'
  const line = withRenewals(model, operator.bound)
  const revoked = line.filter((held) => held.revoked && !held.superseded)
  // A full export need not carry the revocation of what has expired.
  if (revoked.length > 0) return wasRestored && revoked.every(({ to }) => to < time) ? 'either' : 'refuse'
  const verdicts = line.map((held) => isValid(moment, held))
  if (verdicts.every((verdict) => verdict === 'refuse')) return 'refuse'
  return verdicts.includes('accept') && !model.hasRevokedLine(operator.bound) ? 'accept' : 'either'
}

export function operatorOf(model: Model, held: Held) {
  if (held.account) {
    const isAdmitted = model.rules.has(held.provider) && !held.orphaned
    return isAdmitted ? model.operators.find(({ account }) => account === held.account) : undefined
  }
  return model.operators.find(({ bound }) => bound && withRenewals(model, bound).includes(held))
}

/** Whether the holder of a certificate may use a right, or with none, is an operator at all. */
export function mayAct(moment: Moment, held: Held, right?: string): Expected {
  const operator = operatorOf(moment.model, held)
  if (!operator || (right && !operator.can.includes(right))) return 'refuse'
  const verdicts = [isValid(moment, held), standingOf(moment, operator)]
  return verdicts.includes('refuse') ? 'refuse' : verdicts.includes('either') ? 'either' : 'accept'
}

/** A token falls with its maker, with the certificate that made it, and with a bar on its subject. One whose maker is in doubt is forgotten. */
export function settleTokens(moment: Moment) {
  const { model } = moment
  const unused = model.tokens.filter(({ maker, ended }) => maker && !ended)
  for (const token of unused) {
    const { revoked, superseded, issuer } = token.caller
    const isWithdrawn = (revoked && !superseded) || issuer.revoked || model.bars.has(token.subject)
    const standing = isWithdrawn ? 'refuse' : standingOf(moment, token.maker)
    if (standing === 'refuse') token.ended = 'cancelled'
    if (standing === 'either') model.tokens.splice(model.tokens.indexOf(token), 1)
  }
}
