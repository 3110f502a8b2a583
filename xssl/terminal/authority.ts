import { randomBytes } from '../../crypto-core/random.ts'
import { type Signer, sign } from '../../crypto-core/signature.ts'
import { openAuthority } from '../authority/open.ts'
import { hasProtectedKey } from '../authority/state/keyring.ts'
import type { Authority } from '../authority/types.ts'
import { warn } from './output.ts'
import { givenPassword, type PasswordOptions, requirePassword } from './password.ts'

export interface AuthorityOptions extends PasswordOptions {
  ca: string
  database?: string
  signer?: string[]
  json?: boolean
  note?: string
  /** The work reads a key from another directory, which may be protected though none here is. */
  opensOtherKeys?: boolean
}

export interface Opened {
  /** Whether a protected key of the authority has been needed so far. */
  askedForPassword(): boolean
}

/** The key that a signer file stands for, if one is named. */
export async function signerIn(path: string | undefined): Promise<Signer | undefined> {
  return path === undefined ? undefined : (await import('../files/signer.ts')).loadSigner(path)
}

/** The same for the key of a new issuer. It signs once, so that an issuer which cannot is never put in charge. */
export async function newSignerIn(path: string | undefined): Promise<Signer | undefined> {
  const signer = await signerIn(path)
  if (signer) await sign(signer, randomBytes(32), { context: 'XSSL:key:probe' })
  return signer
}

/** Opens the authority for one piece of work. Its password is looked for only if a protected key is needed. */
export async function withAuthority<T>(
  options: AuthorityOptions,
  work: (authority: Authority, opened: Opened) => Promise<T>,
): Promise<T> {
  let asked = false
  const password = async (): Promise<string | undefined> => {
    // A key that is lost or in hardware has no password to pass on, so the next has one only where one is given.
    if (!options.opensOtherKeys && !hasProtectedKey(options.ca)) return givenPassword(options)
    asked = true
    return requirePassword(options, `the authority in ${options.ca}`)
  }
  const signers = (await Promise.all((options.signer ?? []).map(signerIn))) as Signer[]
  const authority = await openAuthority(options.ca, { database: options.database, onWarning: warn, password, signers })
  try {
    return await work(options.note === undefined ? authority : authority.withNote(options.note), {
      askedForPassword: () => asked,
    })
  } finally {
    await authority.close()
  }
}
