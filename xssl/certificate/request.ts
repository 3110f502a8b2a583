import { fromBase64Url, toBase64Url } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { checkPublicKey, type Signer, sign, verify } from '../../crypto-core/signature.ts'
import { canonicalize, copyJson, deepFreeze } from '../json/canonical.ts'
import { assertShape, checkAt } from '../json/shape.ts'
import { validate } from '../schemas/generated/request.ts'
import { checkClaims } from './certificate.ts'
import { readDocument } from './file-kind.ts'
import { decodeKey, encodeKey } from './keys.ts'
import { checkClaimsSize } from './limits.ts'
import { normalizeSubject } from './names.ts'
import { type Claims, extensionsOf } from './sign.ts'
import type { EncodedKey, Extensions } from './types.ts'

/** What the holder of a key asks for. It is a wish: the authority decides what to grant. */
export interface CertificateRequest {
  readonly type: 'request'
  readonly version: 1
  readonly subject: string
  readonly public_key: EncodedKey
  readonly extensions: Pick<Extensions, 'dns' | 'ip' | 'roles' | 'metadata'> & {
    readonly usage?: readonly ('client' | 'server')[]
  }
  readonly signature: string
}

const WHAT = 'The certificate request is malformed'

/**
 * Asks for a certificate without giving the key away.
 *
 * @example
 * const request = await createRequest({ subject: 'api', dns: ['api.example.test'] }, key)
 */
export async function createRequest(claims: Claims, signer: Signer): Promise<CertificateRequest> {
  const body = copyJson({
    type: 'request',
    version: 1,
    subject: normalizeSubject(claims.subject),
    public_key: encodeKey(signer.publicKey),
    extensions: extensionsOf(claims),
  }) as Omit<CertificateRequest, 'signature'>
  checkClaimsSize(body.extensions)
  const signature = toBase64Url(await sign(signer, canonicalize(body), { context: 'XSSL:cert:request' }))
  return deepFreeze(assertShape(validate, { ...body, signature }, 'INVALID_ARGUMENT', 'The request cannot be made'))
}

/**
 * Reads a request, and checks that its sender holds the key.
 *
 * @example
 * const { subject, public_key } = parseRequest(await readFile('api.request.json'))
 */
export function parseRequest(input: Uint8Array | string | object): CertificateRequest {
  const value = readDocument(input, { kinds: ['request'], wanted: 'a certificate request', code: 'MALFORMED' })
  const request = assertShape<CertificateRequest>(validate, value, 'MALFORMED', WHAT)
  const { signature, ...body } = request
  const field = <T>(pointer: string, check: () => T): T => checkAt('MALFORMED', WHAT, pointer, check)
  checkClaimsSize(body.extensions)
  checkClaims(body.extensions, field)
  const key = field('/public_key', () => decodeKey(body.public_key))
  const proof = field('/signature', () => fromBase64Url(signature))
  if (!verify(key, canonicalize(body), proof, { context: 'XSSL:cert:request' })) {
    throw new XttpsError('CERT_KEY_NOT_PROVEN', 'The request was altered, or not signed by its key. Make a new one.')
  }
  checkPublicKey(key)
  return deepFreeze(request)
}
