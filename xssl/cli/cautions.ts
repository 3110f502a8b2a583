// What an operator is likely to expect of a command, and would not get.

import { join } from 'node:path'
import { CONFIG_FILE, DATABASE_FILE, KEYS_FOLDER } from '../authority/state/directory.ts'
import { keyFileNames } from '../authority/state/keyring.ts'
import type { Authority } from '../authority/types.ts'
import { ATTACHMENT_TYPES } from '../certificate/file-kind.ts'
import type { Certificate, Chain } from '../certificate/types.ts'
import { quote } from '../json/text.ts'
import { wouldBeCommitted } from '../terminal/git.ts'
import { warn } from '../terminal/output.ts'

const MAX_NAMED = 5
/** A script may issue one subject thousands of times, and must not slow down for it. */
const MAX_COMPARED = 100

export async function warnIfUnrevocable({ extensions }: Certificate): Promise<void> {
  if (!extensions.revocation) warn((await import('../authority/warnings.ts')).NO_SERVICE_WARNING)
}

/** Peers pass over attachments that they do not know, so a mistyped one shows only as a policy that is not met. */
export function warnOfUnknownAttachments({ attachments }: Chain): void {
  for (const { type } of attachments.filter((each) => !ATTACHMENT_TYPES.includes(each.type))) {
    warn(
      `An attachment has the type ${quote(type)}, and is ignored. The known types are ${ATTACHMENT_TYPES.join(' and ')}.`,
    )
  }
}

/** A certificate with fewer roles takes none away from those that the subject holds. */
export async function warnOfWiderCertificates(
  authority: Pick<Authority, 'list'>,
  subject: string,
  roles: readonly string[] = [],
): Promise<void> {
  const held = await authority.list({ subject, status: 'valid', limit: MAX_COMPARED })
  const lost = ({ extensions }: Certificate): string[] =>
    extensions.roles?.filter((role) => !roles.includes(role)) ?? []
  const wider = held.filter(({ kind, certificate }) => kind === 'leaf' && lost(certificate).length > 0)
  for (const { certificate } of wider.slice(0, MAX_NAMED)) {
    warn(
      `An earlier certificate of "${subject}" still stands, with the role(s) ${lost(certificate).join(', ')}, and can ` +
        `be renewed. To withdraw it: xssl revoke ${certificate.serial}`,
    )
  }
  if (wider.length > MAX_NAMED) warn('So do others. See `xssl list --status valid --subject SUBJECT`.')
}

/** For what an ignore file cannot cover: files that are tracked already, and rules of the user's own. */
export function warnIfAuthorityCommitted(dir: string): void {
  const names = [...keyFileNames(dir).map((key) => join(KEYS_FOLDER, key)), CONFIG_FILE, DATABASE_FILE]
  const exposed = names.map((name) => join(dir, name)).find(wouldBeCommitted)
  if (!exposed) return
  warn(
    `${exposed} is secret, and Git tracks it or would. Ignore ${KEYS_FOLDER}/, ${CONFIG_FILE} and ${DATABASE_FILE}*, ` +
      'and untrack them with `git rm --cached`. Replace a key that was ever pushed.',
  )
}
