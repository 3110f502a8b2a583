import { existsSync } from 'node:fs'
import { InvalidArgumentError } from 'commander'
import { secretIn } from '../json/secrets.ts'
import { DAY, HOUR, MINUTE, YEAR } from '../runtime/durations.ts'

const UNITS = { y: YEAR, w: 7 * DAY, d: DAY, h: HOUR, m: MINUTE, s: 1000 } as const
const MAX_DURATION = 100 * UNITS.y

/** Parses `90d` or `1h30m` to milliseconds. A bare number is refused, and so is `M`: minutes or months? */
export function duration(text: string): number {
  const compact = text.replace(/\s/g, '').replace(/[YWDHS]/g, (unit) => unit.toLowerCase())
  if (!/^(\d{1,10}(\.\d{1,3})?[ywdhms]){1,6}$/.test(compact)) {
    throw new InvalidArgumentError('Give a number and a unit (s, m for minutes, h, d, w or y), as in 90d or 1h30m.')
  }
  let total = 0
  for (const [unit, size] of Object.entries(UNITS)) {
    for (const [amount] of compact.matchAll(new RegExp(`[\\d.]+(?=${unit})`, 'g'))) total += Number(amount) * size
  }
  if (total < UNITS.s || total > MAX_DURATION) throw new InvalidArgumentError('Give a time from 1s to 100y.')
  return Math.round(total)
}

/** A span in its largest fitting unit, for people: `3 hours`, `90 days`. */
export function formatDuration(milliseconds: number): string {
  const names = [
    ['years', UNITS.y],
    ['days', UNITS.d],
    ['hours', UNITS.h],
    ['minutes', UNITS.m],
  ] as const
  const [name, size] = names.find(([, size]) => milliseconds >= 2 * size) ?? ['seconds', UNITS.s]
  const amount = Math.round(milliseconds / size)
  return amount === 1 ? '1 second' : `${amount} ${name}`
}

export function integer(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`)
  }
}

/** A TCP port. With 0 the system picks a free one. */
export function port(text: string): number {
  return integer(0, 65_535)(text)
}

/** The mode of a file that holds a key, in octal. Its owner can read it, and strangers cannot write to it. */
export function fileMode(text: string): number {
  if (/^0?[46][046][04]$/.test(text.trim())) return Number.parseInt(text, 8)
  throw new InvalidArgumentError('Give a mode such as 600 or 640, by which nobody executes and others cannot write.')
}

/** A program and its arguments, with spaces between them. The path of a file is one word, whatever it holds. */
export function commandLine(text: string): [string, ...string[]] {
  if (existsSync(text)) return [text]
  // Once it is split, a secret with a space in it would no longer be known as one.
  if (secretIn(text)) throw new InvalidArgumentError('It holds a secret.')
  if (/["'`$|&;<>]/.test(text)) throw new InvalidArgumentError('No shell reads it. Put it in a script, and name that.')
  return filled(text).trim().split(/\s+/) as [string, ...string[]]
}

/** Collects an option that may be given several times. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value]
}

/** Refuses the empty text that an unset shell variable leaves. As a `--host`, it would mean every address. */
export function filled(text: string): string {
  if (text.trim() === '') throw new InvalidArgumentError('It is empty.')
  return text
}

/** Collects values that come one at a time or separated by commas. */
export function commaList(text: string, earlier: readonly string[] = []): string[] {
  const values = text.split(',').map((value) => value.trim())
  // An unset shell variable must not read as "no constraint" or "no name".
  if (values.includes('')) throw new InvalidArgumentError('A value is empty.')
  return [...earlier, ...values]
}

/** One of a few words, in any case and with `_` or nothing for `-`. */
export function oneOf(words: readonly string[]): (text: string) => string {
  const bare = (word: string): string => word.toLowerCase().replace(/[-_ ]/g, '')
  return (text) => {
    const word = words.find((each) => bare(each) === bare(text))
    if (word === undefined) throw new InvalidArgumentError(`Choose one of ${words.join(', ')}.`)
    return word
  }
}
