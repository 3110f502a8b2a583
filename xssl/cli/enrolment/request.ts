import { exportPrivateKey } from '../../../crypto-core/pkcs8.ts'
import { generateKey, type PrivateKey, type SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import { identityHash } from '../../certificate/keys.ts'
import { createRequest } from '../../certificate/request.ts'
import { loadSigner } from '../../files/signer.ts'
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
  signer?: string
  algorithm?: SignatureAlgorithm
  protect?: boolean
  json?: boolean
}

export async function request(subject: string, options: RequestOptions): Promise<void> {
  const prefix = prefixFor(subject, options.out)
  const given = options.key ?? options.signer
  const files = { request: `${prefix}.request.json`, key: given ?? `${prefix}.key.pem` }
  const keyOutputs = given ? [] : [{ path: files.key, secret: true }]
  checkOutputsFor(subject, [...keyOutputs, { path: files.request }], options, [given, options.passwordFile])

  const held = options.key ? (await openKey(options.key, options)).key : undefined
  const key = held ?? (options.signer ? await loadSigner(options.signer) : generateKey(options.algorithm))
  const signed = await createRequest({ subject, ...profileOf(options) }, key)
  const outputs: OutputFile[] = []
  for (const output of keyOutputs) {
    outputs.push({
      ...output,
      data: await exportPrivateKey(key as PrivateKey, { password: await chosenPassword(options, output.path) }),
    })
  }
  outputs.push({ path: files.request, data: `${JSON.stringify(signed, undefined, 2)}\n` })
  writeFiles(outputs, { overwrite: options.force })
  if (!given) warnIfCommitted(files.key, '*.key.pem')

  const hash = identityHash(key.publicKey)
  report(options, { subject: signed.subject, identity_hash: hash, files }, () => {
    print(styled('green', 'Requested'), ' ', styled('bold', signed.subject))
    printFields([
      ['Identity hash', hash],
      ['Request', files.request],
      ['Key', files.key],
    ])
    const next = options.signer
      ? 'give the gateway the certificate and --signer'
      : '`xssl assemble` here with the certificate'
    note(`Next: run \`xssl issue --request\` at the authority, then ${next}.`)
  })
}
