import type { Bytes } from '../../crypto-core/bytes.ts'
import { fromBase64Url, toBase64Url } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { type PublicKey, type Signer, sign, verify } from '../../crypto-core/signature.ts'
import { decodeKey, encodeKey } from '../certificate/keys.ts'
import type { Certificate, EncodedKey } from '../certificate/types.ts'
import { canonicalize } from '../json/canonical.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { validate } from '../schemas/generated/enrolment-request.ts'

/** Room for ML-DSA keys and signatures beside a certificate of the largest size. */
export const MAX_MESSAGE_BYTES = 128 * 1024

const CONTEXT = { enrolment: 'XSSL:enroll:request', renewal: 'XSSL:cert:renew' } as const

/** Asks for a certificate for `public_key`. It holds no secret, and names no claim. */
export interface KeyRequest {
  readonly version: 1
  readonly type: 'enrolment' | 'renewal'
  /** The token's, or that of what is being renewed. */
  readonly serial: string
  readonly public_key: EncodedKey
  readonly certificate?: Certificate | undefined
  /** By the key that has the right to ask: the token's, or the old certificate's. */
  readonly signature: string
  /** By `public_key`, so that nobody has another's key certified. */
  readonly proof: string
}

export interface EnrolmentReply {
  readonly version: 1
  readonly chain: readonly Certificate[]
  readonly roots: readonly Certificate[]
}

type Unsigned = Omit<KeyRequest, 'signature' | 'proof'>

/** `fingerprint` is of what is being renewed. Both sides know it, so it is signed and not sent. */
function signedBytes({ type, serial, public_key }: Unsigned, role: 'signature' | 'proof', fingerprint: string): Bytes {
  return canonicalize({ version: 1, type, serial, public_key, role, fingerprint })
}

async function signRequest(request: Unsigned, fingerprint: string, asker: Signer, key: Signer): Promise<KeyRequest> {
  const by = async (signer: Signer, role: 'signature' | 'proof'): Promise<string> =>
    toBase64Url(await sign(signer, signedBytes(request, role, fingerprint), { context: CONTEXT[request.type] }))
  return { ...request, signature: await by(asker, 'signature'), proof: await by(key, 'proof') }
}

function holds(request: KeyRequest, role: 'signature' | 'proof', fingerprint: string, key: PublicKey): boolean {
  const signature = fromBase64Url(request[role])
  return verify(key, signedBytes(request, role, fingerprint), signature, { context: CONTEXT[request.type] })
}

function provenKey(request: KeyRequest, fingerprint: string): PublicKey {
  const key = decodeKey(request.public_key)
  if (holds(request, 'proof', fingerprint, key)) return key
  throw new XttpsError('CERT_KEY_NOT_PROVEN', 'The request is not signed by the key that it asks to have certified.')
}

function parseRequest(body: Uint8Array, type: KeyRequest['type']): KeyRequest {
  const value = parseJson(body, { maxBytes: MAX_MESSAGE_BYTES })
  const request = assertShape<KeyRequest>(validate, value, 'MALFORMED', `The ${type} request`)
  if (request.type !== type) throw new XttpsError('MALFORMED', `This route takes a request of type ${type}.`)
  return request
}

export function signEnrolment(token: { serial: string; key: Signer }, key: Signer): Promise<KeyRequest> {
  const request = { version: 1, type: 'enrolment', serial: token.serial, public_key: encodeKey(key.publicKey) } as const
  return signRequest(request, '', token.key, key)
}

export function parseEnrolment(body: Uint8Array): KeyRequest {
  return parseRequest(body, 'enrolment')
}

/** Gives the key that the token's holder asks to have certified. */
export function checkEnrolment(request: KeyRequest, tokenKey: PublicKey): PublicKey {
  if (holds(request, 'signature', '', tokenKey)) return provenKey(request, '')
  throw new XttpsError('TOKEN_INVALID', 'The request was not made with this token.')
}

export function signRenewal(
  old: { serial: string; fingerprint: string; signer: Signer },
  key: Signer,
): Promise<KeyRequest> {
  const request = { version: 1, type: 'renewal', serial: old.serial, public_key: encodeKey(key.publicKey) } as const
  return signRequest(request, old.fingerprint, old.signer, key)
}

export function parseRenewal(body: Uint8Array): KeyRequest {
  return parseRequest(body, 'renewal')
}

/** Gives the key that the old key's holder asks to have certified. */
export function checkRenewal(request: KeyRequest, fingerprint: string, oldKey: PublicKey): PublicKey {
  if (holds(request, 'signature', fingerprint, oldKey)) return provenKey(request, fingerprint)
  throw new XttpsError('CERT_KEY_NOT_PROVEN', "The request is not signed by the certificate's key.")
}
