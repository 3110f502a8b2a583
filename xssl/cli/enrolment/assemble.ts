import { XttpsError } from '../../../crypto-core/error.ts'
import { encodeIdentity } from '../../certificate/identity.ts'
import { identityHash } from '../../certificate/keys.ts'
import { loadChainFile } from '../../files/chain-file.ts'
import { writeFiles } from '../../files/write.ts'
import type { PasswordOptions } from '../../terminal/password.ts'
import { checkOutputsFor, type OutputFlags, prefixFor, stripSuffix } from '../file-names.ts'
import { reportIssued } from '../report.ts'
import { openKey } from './keys.ts'

interface AssembleOptions extends OutputFlags, PasswordOptions {
  key?: string
  json?: boolean
}

export async function assemble(file: string, options: AssembleOptions): Promise<void> {
  const { chain, attachments, leaf } = await loadChainFile(file)
  const keyFile = options.key ?? `${stripSuffix(file)}.key.pem`
  const path = `${options.out ? prefixFor(leaf.subject, options.out) : stripSuffix(file)}.id.json`
  checkOutputsFor(leaf.subject, [{ path, secret: true }], options, [file, keyFile, options.passwordFile])

  const { key, password } = await openKey(keyFile, options)
  if (identityHash(key.publicKey) !== leaf.identity_hash) {
    throw new XttpsError(
      'KEY_INVALID',
      `${keyFile} is not the key of ${file}. Pass the key that made the request with --key.`,
    )
  }
  const data = await encodeIdentity({ chain, attachments, signer: key }, { password })
  writeFiles([{ path, data, secret: true }], { overwrite: options.force })
  reportIssued(options, 'Assembled', leaf, { identity: path })
}
