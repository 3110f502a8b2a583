import type { Option } from 'commander'
import { text } from '../../terminal/flags.ts'

export function identityOptions(description: string): Option[] {
  return [
    text('--identity <file>', description),
    text('--identity-password-file <file>', "that identity's password (or XSSL_IDENTITY_PASSWORD, or a prompt)"),
  ]
}

/** For a command that an operator can run from afar. `status` has a `--trust` of its own. */
export function remoteOptions({ trust = true } = {}): Option[] {
  return [
    text('--remote <url>', "the authority's service, in place of its directory"),
    ...identityOptions("with --remote: an operator's identity"),
    ...(trust ? [text('--trust <file>', 'with --remote: the roots that the service must prove itself to')] : []),
  ].map((option) => option.helpGroup('From afar:'))
}
