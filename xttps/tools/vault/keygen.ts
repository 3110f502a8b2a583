import { generateRecipientKey } from '../../../crypto-core/ecies.ts'
import { exportPrivateKey } from '../../../crypto-core/pkcs8.ts'
import { exportPublicKey } from '../../../crypto-core/spki.ts'
import { writeFiles } from '../../../xssl/files/write.ts'
import { warnIfCommitted } from '../../../xssl/terminal/git.ts'
import { print, printJson } from '../../../xssl/terminal/output.ts'
import { checkOutputs } from '../../../xssl/terminal/output-files.ts'
import { chosenPassword } from '../../../xssl/terminal/password.ts'
import type { VaultFlags } from './flags.ts'

export async function keygen(prefix: string, options: VaultFlags): Promise<void> {
  const secret = { path: `${prefix}.key.pem`, secret: true }
  const shared = { path: `${prefix}.pub.pem` }
  checkOutputs([secret, shared], { force: options.force, inputs: [options.passwordFile] })
  const password = await chosenPassword(options, secret.path)
  const key = generateRecipientKey()
  const files = [
    { ...secret, data: await exportPrivateKey(key, { password }) },
    { ...shared, data: exportPublicKey(key.publicKey) },
  ]
  writeFiles(files, { overwrite: options.force })
  warnIfCommitted(secret.path, '*.key.pem')
  if (options.json) printJson({ private_key: secret.path, public_key: shared.path })
  else print(`Wrote ${secret.path} (keep it secret) and ${shared.path} (give it to senders)`)
}
