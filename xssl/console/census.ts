// What takes reading every certificate. It is counted in the background, so that no page waits long for it.

import type { Core } from '../authority/state/core.ts'
import { type Issuer, isUsable } from '../authority/state/issuers.ts'
import { RELIED_ON } from '../authority/state/needs.ts'
import { censusKey, inParts, status } from '../authority/status.ts'
import type { AuthorityStatus } from '../authority/types.ts'
import { ignore } from '../runtime/async.ts'
import { monotonicClock, steadyClock } from '../runtime/clock.ts'
import { DAY } from '../runtime/durations.ts'
import { within } from '../runtime/timers.ts'

export const TIMELINE_DAYS = 91
const SOONEST = 6
const LIFE = 60_000
/** How long a page waits for a count, before it shows the last one. */
const MAX_WAIT = 50
/** A count is not repeated before this many times its own duration has passed, however busy the authority is. */
const REST = 10

export interface Census {
  certificates: AuthorityStatus['certificates']
  /** By the day since 1970: how many end that are valid and not renewed. */
  endings: Map<number, number>
  soonest: { subject: string; valid_to: number }[]
}

async function takeCensus(core: Core, issuers: readonly Issuer[]): Promise<Census> {
  const now = Math.floor(core.now())
  const live = issuers.filter((issuer) => isUsable(issuer, now)).map(({ hash }) => hash)
  const counted = `${RELIED_ON} AND kind <> 'endorsement'`
  const groups = await inParts<{ issuer: string; day: number; count: number }>(
    core.database,
    `SELECT issuer, valid_to / ${DAY} AS day, count(*) AS count FROM xssl_certificates AS held
      WHERE $PART AND ${counted} GROUP BY 2, 1`,
    [now],
  )
  const endings = new Map<number, number>()
  const soonest: Census['soonest'] = []
  for (const { issuer, day, count } of groups)
    if (live.includes(issuer)) endings.set(day, (endings.get(day) ?? 0) + count)
  for (const issuer of live) {
    const first = `SELECT subject, valid_to FROM xssl_certificates AS held WHERE issuer = $2 AND ${counted}
      ORDER BY valid_to LIMIT ${SOONEST}`
    soonest.push(...(await core.database.query<Census['soonest'][0]>(first, [now, issuer])))
  }
  soonest.sort((a, b) => a.valid_to - b.valid_to)
  return { certificates: (await status(core)).certificates, endings, soonest: soonest.slice(0, SOONEST) }
}

/** Gives the latest census, if there is one yet, and whether a newer one is on its way. */
export function censusTaker(
  core: Core,
): (issuers: readonly Issuer[]) => Promise<{ census: Census | undefined; counting: boolean }> {
  let last: { census: Census; sizes: string; at: number; took: number } | undefined
  let counting: Promise<void> | undefined
  let failure: unknown

  async function recount(issuers: readonly Issuer[], sizes: string): Promise<void> {
    const began = monotonicClock()
    try {
      const census = await takeCensus(core, issuers)
      last = { census, sizes, at: steadyClock(), took: monotonicClock() - began }
    } catch (error) {
      failure = error
    }
    counting = undefined
  }

  function isStale(sizes: string): boolean {
    if (!last) return true
    const age = steadyClock() - last.at
    return (last.sizes !== sizes || age > LIFE) && (last.took < MAX_WAIT || age > REST * last.took)
  }

  return async (issuers) => {
    const sizes = censusKey(issuers)
    if (!counting && isStale(sizes)) {
      counting = recount(issuers, sizes)
      await within(MAX_WAIT, 'The count', counting).catch(ignore)
    }
    const failed = failure
    failure = undefined
    if (failed) throw failed
    return { census: last?.census, counting: counting !== undefined }
  }
}
