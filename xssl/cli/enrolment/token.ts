import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { note, print } from '../../terminal/output.ts'
import { warnOfWiderCertificates } from '../cautions.ts'
import { type ProfileFlags, profileOf } from '../profile.ts'
import { report, when } from '../report.ts'

export async function token(
  subject: string,
  options: AuthorityOptions & ProfileFlags & { expiresIn?: number; url?: string; issuer?: string },
): Promise<void> {
  const { expiresIn, url, issuer } = options
  const profile = { subject, ...profileOf(options), expiresIn, url, issuer }
  const made = await withAuthority(options, async (authority) => {
    const created = await authority.createToken(profile)
    await warnOfWiderCertificates(authority, subject, profile.roles)
    return created
  })
  report(options, { subject, ...made }, () => {
    print(made.token)
    note(`Give it to \`xssl enroll\` on the machine. It works once, until ${when(made.expires)}. Keep it secret.`)
  })
}
