import type { CertificateRecord, RevokeOptions, Target } from '../../authority/types.ts'
import { loadChainFile } from '../../files/chain-file.ts'
import { print, styled, warn } from '../../terminal/output.ts'
import { usageError } from '../../terminal/run.ts'
import { type RemoteFlags, withOperated } from '../operators/remote.ts'
import { counted, report, summarizeRecord } from '../report.ts'
import { resolveTarget } from './target.ts'

interface RevokeFlags extends RemoteFlags, RevokeOptions {
  subject?: string
  serial?: string
  fingerprint?: string
  file?: string
  provider?: string
  madeBy?: string
}

export async function revoke(word: string | undefined, options: RevokeFlags): Promise<void> {
  const { subject, serial, fingerprint, file, provider, madeBy, reason, kind } = options
  const [target, ...others] = [
    word,
    subject && { subject },
    serial && { serial },
    fingerprint && { fingerprint },
    provider && { provider },
    madeBy && { madeBy },
    file && { certificate: (await loadChainFile(file)).leaf },
  ].filter((each): each is Target => Boolean(each))
  if (!target || others.length > 0)
    throw usageError('Name one target: a subject, a serial, a fingerprint, a file, a provider or an operator.')

  const { revoked, already, endorsements, tokens, barred, warnings } = await withOperated(options, async (authority) =>
    authority.revoke(typeof target === 'string' ? await resolveTarget(authority, target) : target, { reason, kind }),
  )
  warnings.forEach(warn)
  report(
    options,
    { revoked: revoked.map(summarizeRecord), already: already.map(summarizeRecord), endorsements, tokens, barred },
    () => {
      for (const record of revoked) print(styled('green', 'Revoked'), describe(record))
      for (const record of already) print('Already revoked:', describe(record))
      for (const each of endorsements) print(styled('green', 'Revoked'), ` the endorsement with serial ${each}`)
      if (tokens > 0) print(styled('green', 'Cancelled'), ` ${counted(tokens, 'unused token')}`)
      if (barred)
        print(styled('green', 'Barred'), ` ${barred} from enrolling through a provider, until \`xssl bar lift\``)
    },
  )
}

function describe({ certificate, revocation }: CertificateRecord): string {
  return ` ${certificate.subject} (serial ${certificate.serial}, ${revocation?.reason})`
}
