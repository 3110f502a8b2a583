import { checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { exportPrivateKey, importPrivateKey } from '../../crypto-core/pkcs8.ts'
import type { PrivateKey, Signer } from '../../crypto-core/signature.ts'
import { parseJson } from '../json/parse.ts'
import { unwrap } from '../json/pasted.ts'
import { assertShape } from '../json/shape.ts'
import { decodeText, quote } from '../json/text.ts'
import { validate } from '../schemas/generated/identity.ts'
import { adoptChain, itemsOf, leafOf } from './chain.ts'
import { readDocument } from './file-kind.ts'
import { identityHash } from './keys.ts'
import type { Attachment, Certificate, Chain, ChainLike } from './types.ts'

export { encodeChain } from './chain.ts'

/** A chain and the means to prove that it is one's own. The signer may be a KMS or an HSM. */
export interface Identity {
  /** Leaf first. */
  readonly chain: readonly Certificate[]
  readonly attachments?: readonly Attachment[]
  readonly signer: Signer
}

/** An identity file whose key has not been opened, so that its chain can be read or changed without a password. */
export interface IdentityFile extends Chain {
  /** PKCS#8 in PEM, perhaps encrypted. */
  readonly privateKey: string
}

/** Reads an identity file and leaves its key unopened. */
export function readIdentityFile(input: Uint8Array | string | object): IdentityFile {
  const wanted = 'an identity file (NAME.id.json)'
  const parse = (file: Uint8Array | string): unknown => parseJson(unwrap(file))
  const value = readDocument(input, { kinds: ['identity'], wanted, code: 'CERT_MALFORMED', parse })
  const file = assertShape<{ chain: unknown; private_key: string }>(
    validate,
    value,
    'CERT_MALFORMED',
    'The identity file is malformed',
  )
  return { ...adoptChain(file.chain), privateKey: file.private_key }
}

/** The text of an identity file, from a key that is in PEM already. */
export function formatIdentityFile(file: ChainLike & { readonly privateKey: string }): string {
  return `${JSON.stringify({ version: 1, chain: itemsOf(file), private_key: file.privateKey }, null, 2)}\n`
}

/** Refuses an identity whose key is not the one that its leaf certifies. */
export function checkKeyMatches(identity: Identity): void {
  const leaf = leafOf(identity)
  if (identityHash(identity.signer.publicKey) === leaf.identity_hash) return
  throw new XttpsError(
    'KEY_INVALID',
    `The private key does not belong to the certificate of ${quote(leaf.subject)}. Use the key that it was issued for.`,
  )
}

/**
 * Opens an identity file, or a variable that holds one, as it is or in base64.
 *
 * @example
 * const identity = await parseIdentity(env.IDENTITY, { password: env.PASSWORD })
 */
export async function parseIdentity(
  input: Uint8Array | string | object,
  options: { password?: string | undefined } = {},
): Promise<Identity & Chain & { readonly signer: PrivateKey }> {
  const { privateKey, ...chain } = readIdentityFile(input)
  const identity = Object.freeze({ ...chain, signer: await importPrivateKey(privateKey, options) })
  checkKeyMatches(identity)
  return identity
}

/**
 * The text of an identity file. It is secret: save it with mode 0600.
 *
 * @example
 * await writeFile('api.id.json', await encodeIdentity({ chain, signer: key }), { mode: 0o600 })
 */
export async function encodeIdentity(
  identity: Identity,
  options: { password?: string | undefined } = {},
): Promise<string> {
  checkNames('encodeIdentity', options, ['password'])
  checkKeyMatches(identity)
  const privateKey = decodeText(await exportPrivateKey(identity.signer as PrivateKey, { password: options.password }))
  return formatIdentityFile({ ...identity, privateKey })
}
