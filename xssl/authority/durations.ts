import { checkOption } from '../../crypto-core/arguments.ts'
import { DAY } from '../runtime/durations.ts'

export function checkDuration(name: string, value: number, most: number): number {
  const holds = Number.isFinite(value) && value >= 1000 && value <= most
  checkOption(name, holds, `from one second to ${most / DAY} days, in milliseconds`)
  return value
}
