import { note, print } from '../../terminal/output.ts'
import { warnOfWiderCertificates } from '../cautions.ts'
import { type RemoteFlags, withOperated } from '../operators/remote.ts'
import { type ProfileFlags, profileOf } from '../profile.ts'
import { report, when } from '../report.ts'

export async function token(
  subject: string,
  options: RemoteFlags & ProfileFlags & { expiresIn?: number; url?: string; issuer?: string },
): Promise<void> {
  const { expiresIn, url, issuer } = options
  const profile = { subject, ...profileOf(options), expiresIn, url, issuer }
  const made = await withOperated(options, async (authority) => {
    const mayRead = await authority.mayRead()
    const created = await authority.createToken(profile)
    if (mayRead) await warnOfWiderCertificates(authority, subject, profile.roles)
    return created
  })
  report(options, { subject, ...made }, () => {
    print(made.token)
    note(`Give it to \`xssl enroll\` on the machine. It works once, until ${when(made.expires)}. Keep it secret.`)
  })
}
