// Judges a rehearsal by what callers, routes and probes saw. It imports nothing of the product.
//
// A record has `calls`, with a `code` where they failed; the routes' `ledger`; `bans`, the times in which a caller must be
// refused; `faults`, the times of an upset, with the failures that the manual names for it; and `reds`, the probes that failed.

/** How soon the manual says that a revocation or a changed access file applies. */
export const BITES_WITHIN = 1000
/** How far a failure may lie from the twin's, or from a failed probe, and still count as of the same time. */
const NEAR = 2000

const overlaps = (a, b, slack = 0) => a.start <= (b.end ?? Infinity) + slack && b.start <= a.end + slack
/** A stream fails at its end, however long it ran. */
const momentOf = (call) => (call.kind === 'stream' ? { start: call.end, end: call.end } : call)
const describe = ({ id, kind, service, carrier, code, detail, end }) =>
  `${kind} ${id} to ${service} by ${carrier}, ended ${new Date(end).toISOString()}${code ? `: ${code} ${detail ?? ''}` : ''}`

function runsById(ledger) {
  const runs = new Map()
  for (const { id } of ledger) runs.set(id, (runs.get(id) ?? 0) + 1)
  return (call) => runs.get(call.id) ?? 0
}

/** The calls of those who had access all the while. */
export function goodCalls({ calls, bans }) {
  return calls.filter((call) => !bans.some((ban) => ban.who === call.who && overlaps(momentOf(call), ban)))
}

function* atMostOnce({ calls, ledger }) {
  const runsOf = runsById(ledger)
  for (const call of calls.filter(({ isTwin }) => !isTwin)) {
    const runs = runsOf(call)
    if (call.kind === 'POST' && runs > 1) yield `Ran ${runs} times: ${describe(call)}`
    if (call.kind === 'POST' && runs > 0 && call.mayHaveExecuted === false)
      yield `Ran after "did not run": ${describe(call)}`
    if (call.kind !== 'stream' && runs === 0 && !call.code) yield `Succeeded and never ran: ${describe(call)}`
  }
}

function* refusedStayOut({ calls, ledger, bans }) {
  const runsOf = runsById(ledger)
  for (const { who, certain, lifted = Infinity } of bans) {
    const theirs = calls.filter((call) => call.who === who && !call.isTwin)
    const late = theirs.filter(({ start, end }) => start > certain && end < lifted)
    if (late.length === 0) yield `${who} made no call while refused, so nothing was tried.`
    for (const call of late.filter(runsOf)) yield `Reached a route while refused: ${describe(call)}`
    const isStillFed = ({ start, lastByte }) => start <= certain && lastByte > certain
    for (const call of theirs.filter(isStillFed)) yield `A stream went on while refused: ${describe(call)}`
  }
}

function* noWorseThanTheTwin(record) {
  const runsOf = runsById(record.ledger)
  const failures = goodCalls(record).filter(({ code }) => code)
  const twins = failures.filter(({ isTwin }) => isTwin)
  for (const call of failures.filter(({ isTwin }) => !isTwin)) {
    const moment = momentOf(call)
    const faults = record.faults.filter((fault) => overlaps(moment, fault))
    const isAlike = (twin) => twin.service === call.service && twin.kind === call.kind
    // A stream and its twin may be on different instances, which one deploy stops at different times.
    const isOfItsTime = (twin) =>
      overlaps(moment, momentOf(twin), NEAR) ||
      (call.kind === 'stream' && faults.some((fault) => overlaps(momentOf(twin), fault)))
    if (twins.some((twin) => isAlike(twin) && isOfItsTime(twin))) continue
    if (!faults.some(({ named }) => named?.(call, runsOf(call))))
      yield `Failed where plain HTTP did not: ${describe(call)}`
  }
}

function* healthTells(record) {
  for (const call of goodCalls(record).filter(({ code, isTwin }) => code && !isTwin)) {
    const isTold = record.reds.some((red) => red.service === call.service && overlaps(momentOf(call), red, NEAR))
    if (!isTold) yield `Failed under green health checks: ${describe(call)}`
  }
}

function* trailTellsAll({ ledger, trail, story }) {
  // Each node prints every event, and the database holds it too.
  const events = [...new Map(trail.map((event) => [`${event.time} ${event.number} ${event.action}`, event])).values()]
  const serials = new Set(events.map(({ serial }) => serial))
  for (const serial of new Set(ledger.map((entry) => entry.serial))) {
    if (serial && !serials.has(serial)) yield `The audit trail lacks the certificate ${serial}, which reached a route.`
  }
  for (const told of story) {
    const index = events.findIndex(
      ({ action, target, actor, note }) =>
        action === told.action &&
        actor.kind === told.by &&
        (told.target ?? target) === target &&
        (told.note ?? note) === note,
    )
    if (index < 0) yield `The audit trail lacks ${JSON.stringify(told)}.`
    else events.splice(index, 1)
  }
}

/** All that went wrong, a line each. */
export function judge(record) {
  return [atMostOnce, refusedStayOut, noWorseThanTheTwin, healthTells, trailTellsAll].flatMap((oracle) => [
    ...oracle(record),
  ])
}
