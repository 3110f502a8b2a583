import { withAuthority } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { printTable } from '../../terminal/layout.ts'
import { print, styled, warn } from '../../terminal/output.ts'
import { trimName } from '../../trust/spellings.ts'
import { type RemoteFlags, withOperated } from '../operators/remote.ts'
import { report } from '../report.ts'

export async function list(options: RemoteFlags): Promise<void> {
  const bars = await withOperated(options, (authority) => authority.bars())
  const rows = bars.map(({ subject, time, accounts = [] }) => [subject, time, String(accounts.length)])
  report(options, bars, () =>
    rows.length > 0 ? printTable(['Subject', 'Since', 'Accounts'], rows) : print('Nobody is barred.'),
  )
}

export async function add(subject: string, options: RemoteFlags): Promise<void> {
  await withOperated(options, (authority) => authority.bar(subject))
  if (trimName(subject) !== subject) {
    warn(
      'That subject begins or ends with a space. The one without it is another subject, and this bar does not hold it.',
    )
  }
  report(options, { barred: subject }, () =>
    print(styled('green', 'Barred'), ` ${subject}. Its certificates stay valid.`),
  )
}

export async function lift(subject: string, options: RemoteFlags): Promise<void> {
  refuseFlags(
    options,
    ['remote', 'identity', 'identityPasswordFile', 'trust'],
    'cannot lift a bar. Run this at the authority',
  )
  await withAuthority(options, (authority) => authority.liftBar(subject))
  report(options, { lifted: subject }, () => print(styled('green', 'Lifted'), ` the bar on ${subject}`))
}
