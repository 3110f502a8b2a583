import { randomBytes } from '../../crypto-core/random.ts'
import { parseTime } from '../certificate/time.ts'
import type { Statement } from '../certificate/types.ts'
import { CLOCK_SKEW } from '../revocation/limits.ts'

/** The share of the life by which a renewal may come early, so that a fleet issued together does not return together. */
const JITTER = 0.05

/**
 * When to renew a certificate or an endorsement: at two thirds of its life, less a jitter. The jitter comes from the
 * random serial, so it differs between certificates and survives a restart.
 *
 * @example
 * if (Date.now() >= renewalTime(identity.chain[0])) identity = await renew(identity)
 */
export function renewalTime({ serial, valid_from, valid_to }: Statement): number {
  const end = parseTime(valid_to)
  const from = parseTime(valid_from)
  // Counted from the issuing, not the backdating, or a short certificate would be due the moment that it arrived.
  const start = from + CLOCK_SKEW < end ? from + CLOCK_SKEW : from
  const jitter = (Number.parseInt(serial.slice(-4), 16) / 0x1_0000) * JITTER
  return Math.floor(start + (end - start) * (2 / 3 - jitter))
}

/** Whether it was dated by a clock that ran ahead. Peers refuse it, so it is replaced without waiting for its time. */
export function isPostdated({ valid_from }: Statement, now: number): boolean {
  return parseTime(valid_from) > now
}

export function dueTime(statement: Statement, now: number): number {
  return isPostdated(statement, now) ? now : renewalTime(statement)
}

export function timeLeft({ valid_to }: Statement, now: number): number {
  return parseTime(valid_to) + 1000 - now
}

const FIRST_RETRY = 1000
const SLOWEST_RETRY = 300_000

/** Doubles with each failure, yet leaves several more tries in the time that is `left`. */
export function retryPause(failures: number, left: number): number {
  const most = left > 0 ? Math.min(SLOWEST_RETRY, Math.max(FIRST_RETRY, left / 4)) : SLOWEST_RETRY
  const [jitter = 0] = randomBytes(1)
  return Math.min(most, FIRST_RETRY * 2 ** (failures - 1)) * (1 - jitter / 1024)
}
