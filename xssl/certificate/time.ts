import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../json/text.ts'
import type { Statement } from './types.ts'

/** The first instant of the year 10000, which RFC 3339 cannot write. */
export const END_OF_TIME = 253_402_300_800_000

/** Milliseconds as RFC 3339 in UTC, rounded down to the second. */
export function formatTime(time: number): string {
  if (!(time >= 0 && time < END_OF_TIME)) {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      'A time lies outside the years 1970 to 9999. Check the dates and lifetimes.',
    )
  }
  return `${new Date(time).toISOString().slice(0, 19)}Z`
}

/** Reads only the spelling that `formatTime` writes, so 30 February and 24:00 are refused. */
export function parseTime(text: string): number {
  const time = Date.parse(text)
  if (Number.isNaN(time) || new Date(time).toISOString().replace('.000Z', 'Z') !== text || text.length !== 20) {
    throw new XttpsError('MALFORMED', `${quote(text)} is not a time. Write it like 2030-01-31T12:00:00Z.`)
  }
  return time
}

export interface Validity {
  /** The first valid millisecond. */
  readonly validFrom: number
  /** The last valid millisecond: the whole of the last second counts. */
  readonly validTo: number
}

/** The span in which a certificate or endorsement is valid. */
export function validityOf(statement: Statement): Validity {
  return { validFrom: Date.parse(statement.valid_from), validTo: Date.parse(statement.valid_to) + 999 }
}
