import { type Command, InvalidArgumentError, Option } from 'commander'
import { MAX_PAGE, USUAL_PAGE } from '../../authority/audit/types.ts'
import { text } from '../../terminal/flags.ts'
import { duration, integer } from '../../terminal/values.ts'
import { define, lazy, using } from '../define.ts'
import { remoteOptions } from '../operators/options.ts'
import { authorityOptions } from '../options.ts'

/** A date is in UTC, as the trail is. A time of day must name its zone, or an hour of events could go unseen. */
function moment(given: string): number {
  const value = given.trim().toUpperCase()
  if (!/^\d{4}-/.test(value)) return Math.max(0, Date.now() - duration(given))
  const day = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/.exec(value)?.[1]
  const time = Date.parse(value)
  // `Date` takes the 30th of February for a day in March.
  if (day && time >= 0 && new Date(day).toISOString().startsWith(day)) return time
  throw new InvalidArgumentError('Give a span such as 7d, a date such as 2027-03-01, or 2027-03-01T09:30Z.')
}

export function addAuditCommands(program: Command): void {
  const number = integer(0, Number.MAX_SAFE_INTEGER)
  using(
    define(
      program,
      'audit',
      'Show who changed what, and when',
      'xssl audit --since 7d',
      'xssl audit --subject alice',
      'xssl audit --actor oncall --all --json',
    ),
    new Option('--since <time>', 'only from this long ago, or from this date in UTC').argParser(moment),
    text('--subject <subject>', 'only what was done to this subject or provider'),
    text('--actor <name>', 'only what this operator, user, account or holder did'),
    new Option('--limit <n>', `how many events a page holds (default: ${USUAL_PAGE})`).argParser(integer(1, MAX_PAGE)),
    new Option('--before <number>', 'the page before this event (default: the newest page)').argParser(number),
    new Option('--after <number>', 'the page after this event').argParser(number),
    new Option('--all', 'every page').conflicts('limit'),
    authorityOptions(),
    remoteOptions(),
  ).action(lazy(async () => (await import('./audit.ts')).audit))
}
