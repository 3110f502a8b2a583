import { exportPrivateKey } from '../../../crypto-core/pkcs8.ts'
import { generateKey, type SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import { identityHash } from '../../certificate/keys.ts'
import { createRequest } from '../../certificate/request.ts'
import { type OutputFile, writeFiles } from '../../files/write.ts'
import { warnIfCommitted } from '../../terminal/git.ts'
import { printFields } from '../../terminal/layout.ts'
import { note, print, styled } from '../../terminal/output.ts'
import { chosenPassword, type PasswordOptions } from '../../terminal/password.ts'
import { checkOutputsFor, type OutputFlags, prefixFor } from '../file-names.ts'
import { type ProfileFlags, profileOf } from '../profile.ts'
import { report } from '../report.ts'
import { openKey } from './keys.ts'

interface RequestOptions extends OutputFlags, PasswordOptions, ProfileFlags {
  key?: string
  algorithm?: SignatureAlgorithm
  protect?: boolean
  json?: boolean
}

export async function request(subject: string, options: RequestOptions): Promise<void> {
  const prefix = prefixFor(subject, options.out)
  const files = { request: `${prefix}.request.json`, key: options.key ?? `${prefix}.key.pem` }
  const keyOutputs = options.key ? [] : [{ path: files.key, secret: true }]
  checkOutputsFor(subject, [...keyOutputs, { path: files.request }], options, [options.key, options.passwordFile])

  const key = options.key ? (await openKey(options.key, options)).key : generateKey(options.algorithm)
  const signed = await createRequest({ subject, ...profileOf(options) }, key)
  const outputs: OutputFile[] = []
  for (const output of keyOutputs) {
    outputs.push({
      ...output,
      data: await exportPrivateKey(key, { password: await chosenPassword(options, output.path) }),
    })
  }
  outputs.push({ path: files.request, data: `${JSON.stringify(signed, undefined, 2)}\n` })
  writeFiles(outputs, { overwrite: options.force })
  if (!options.key) warnIfCommitted(files.key, '*.key.pem')

  const hash = identityHash(key.publicKey)
  report(options, { subject: signed.subject, identity_hash: hash, files }, () => {
    print(styled('green', 'Requested'), ' ', styled('bold', signed.subject))
    printFields([
      ['Identity hash', hash],
      ['Request', files.request],
      ['Key', files.key],
    ])
    note('Next: run `xssl issue --request` at the authority, then `xssl assemble` here with the certificate.')
  })
}
