import { XttpsError } from '../../crypto-core/error.ts'
import { DAY } from '../runtime/durations.ts'

export function checkDuration(name: string, value: number, most: number): number {
  if (Number.isFinite(value) && value >= 1000 && value <= most) return value
  throw new XttpsError('INVALID_ARGUMENT', `${name} must be from one second to ${most / DAY} days, in milliseconds.`)
}
