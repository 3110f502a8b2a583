import { type PasswordSource, withPassword } from '../../terminal/password.ts'
import type { Transport } from './transport.ts'

export interface IdentityFlags {
  identity?: string | undefined
  identityPasswordFile?: string | undefined
  /** No flag: the program gives it to every action. */
  transport: Transport
}

/** `--password-file` and XSSL_PASSWORD are for the authority's keys, also where a command has an identity beside them. */
const SOURCE: PasswordSource = { flag: '--identity-password-file', variable: 'XSSL_IDENTITY_PASSWORD' }

export function withIdentityPassword<T>(
  file: string,
  { identityPasswordFile }: IdentityFlags,
  open: (password: string | undefined) => Promise<T>,
): Promise<T> {
  return withPassword({ passwordFile: identityPasswordFile, source: SOURCE }, file, open)
}
