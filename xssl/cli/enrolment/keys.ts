import { importPrivateKey } from '../../../crypto-core/pkcs8.ts'
import type { PrivateKey } from '../../../crypto-core/signature.ts'
import { detectKind } from '../../certificate/file-kind.ts'
import { readIdentityFile } from '../../certificate/identity.ts'
import { isProtected } from '../../files/chain-file.ts'
import { parseFile } from '../../files/read.ts'
import { decodeText } from '../../json/text.ts'
import { type PasswordOptions, withPassword } from '../../terminal/password.ts'

const DER_SEQUENCE = 0x30

/** Reads a PKCS#8 key, or the key of an identity file, and gives the password too if there was need of one. */
export function openKey(path: string, options: PasswordOptions): Promise<{ key: PrivateKey; password?: string }> {
  return parseFile(path, (bytes) => {
    const stored =
      bytes[0] === DER_SEQUENCE
        ? bytes
        : detectKind(bytes) === 'identity'
          ? readIdentityFile(bytes).privateKey
          : decodeText(bytes)
    return withPassword(options, path, async (password) => ({
      key: await importPrivateKey(stored, { password }),
      password: typeof stored === 'string' && !isProtected(stored) ? undefined : password,
    }))
  })
}
