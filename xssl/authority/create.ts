import { resolve } from 'node:path'
import { normalizeServiceUrl } from '../certificate/issuing.ts'
import { signCertificate } from '../certificate/sign.ts'
import { checkNote, localActor } from './audit/record.ts'
import { newIssuerKey, ROOT_LIFE } from './issuing/hierarchy.ts'
import { openAuthority } from './open.ts'
import { optionsOf } from './option-names.ts'
import { checkPath, establish, writeOwnFiles, writeRoots } from './state/directory.ts'
import { insertIssuer } from './state/intake.ts'
import { recordIssuance, recordOf } from './state/records.ts'
import type { Authority, CreateOptions } from './types.ts'

/**
 * Makes a new authority with its root in a directory that holds none, and opens it.
 *
 * @example
 * const authority = await createAuthority('xssl-ca', { name: 'Acme', url: 'http://127.0.0.1:8700' })
 */
export async function createAuthority(directory: string, options: CreateOptions): Promise<Authority> {
  const dir = resolve(checkPath(directory))
  const {
    name,
    constraints,
    password,
    database,
    validFor = ROOT_LIFE,
    now = Date.now,
  } = optionsOf('createAuthority', options) ?? {}
  const author = { actor: localActor(), note: checkNote(options?.note) }
  const url = options?.url === undefined ? undefined : normalizeServiceUrl(options.url)
  const { signer, files } = await newIssuerKey(dir, 'root', options ?? {}, password)
  const { certificate } = await signCertificate(
    {
      subject: name,
      publicKey: signer.publicKey,
      usage: ['issuer'],
      constraints,
      revocationUrl: url,
      validFor,
      now: now(),
    },
    { signer },
  )
  await establish(dir, database, { author, now }, async (sql) => {
    await insertIssuer(sql, { certificate, kind: 'root', url })
    await recordIssuance(sql, [recordOf(certificate, 'root', validFor)], now(), 'init')
    writeOwnFiles(dir, files)
    writeRoots(dir, [certificate])
  })
  return openAuthority(dir, { password, now, signers: options.signer && [options.signer] })
}
