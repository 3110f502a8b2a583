// An OpenID Connect token is a bearer secret, and the service speaks plain HTTP. So an issuer signs an offer of a key,
// the client seals its token and its new public key to that key as one message, and the answer comes back sealed too.
import { AEAD_KEY_LENGTH, type Aead, createAead, NONCE_LENGTH } from '../../../crypto-core/aead.ts'
import { type Bytes, concat, utf8 } from '../../../crypto-core/bytes.ts'
import { sha3_256 } from '../../../crypto-core/digest.ts'
import { eciesOpen, eciesSeal, type RecipientKey } from '../../../crypto-core/ecies.ts'
import { fromBase64Url, toBase64Url, toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { type PublicKey, type Signer, sign, verify } from '../../../crypto-core/signature.ts'
import { decodeKey, encodeKey } from '../../certificate/keys.ts'
import type { EncodedKey } from '../../certificate/types.ts'
import { canonicalize, copyJson } from '../../json/canonical.ts'
import { parseJson } from '../../json/parse.ts'
import { assertShape } from '../../json/shape.ts'
import { decodeText } from '../../json/text.ts'
import { validate as validateEnvelope } from '../../schemas/generated/oidc-envelope.ts'
import { validate as validateRequest } from '../../schemas/generated/oidc-request.ts'

const MAX_OIDC_TOKEN_LENGTH = 32 * 1024
const NO_DATA = /* @__PURE__ */ new Uint8Array()

/** All that crosses the network, in either direction. */
export interface Envelope {
  readonly version: 1
  /** The key of the offer. */
  readonly key: string
  readonly sealed: string
}

interface Wish {
  readonly token: string
  /** The one rule to judge the token by. */
  readonly provider?: string | undefined
}

interface Contents extends Wish {
  readonly public_key: EncodedKey
  readonly reply_key: string
  /** By `public_key`, over the rest and the key of the offer. */
  readonly proof: string
}

export interface OpenedRequest extends Wish {
  readonly publicKey: PublicKey
  /** The serial of the certificate to issue, so that a repeated request gives the same one. */
  readonly serial: string
  sealReply(text: string): Envelope
}

/** Reads a token as it was saved: with a BOM, in quotes, or broken over lines. Errors never show it. */
export function readOidcToken(input: string | Uint8Array): string {
  const isText = (typeof input === 'string' || ArrayBuffer.isView(input)) && input.length <= 4 * MAX_OIDC_TOKEN_LENGTH
  const token = isText ? decodeText(input).replace(/[\s"']/g, '') : ''
  if (token.length <= MAX_OIDC_TOKEN_LENGTH && /^[\w-]+\.[\w-]+\.[\w-]+$/.test(token)) return token
  const form = `three parts with dots between them, and at most ${MAX_OIDC_TOKEN_LENGTH} characters`
  throw new XttpsError('TOKEN_INVALID', `This is not a signed OpenID Connect ID token, which has ${form}.`)
}

export function parseEnvelope(body: Uint8Array): Envelope {
  return assertShape<Envelope>(validateEnvelope, parseJson(body), 'MALFORMED', 'The sealed message')
}

function replyCipher(replyKey: string): Aead {
  return createAead('chacha20-poly1305', fromBase64Url(replyKey), 'XSSL:oidc:reply')
}

export async function sealRequest(
  key: string,
  wish: Wish,
  signer: Signer,
): Promise<{ envelope: Envelope; openReply(reply: Envelope): Bytes }> {
  const reply_key = toBase64Url(randomBytes(AEAD_KEY_LENGTH))
  const body = copyJson({ ...wish, public_key: encodeKey(signer.publicKey), reply_key }) as Omit<Contents, 'proof'>
  const proof = toBase64Url(await sign(signer, canonicalize({ ...body, key }), { context: 'XSSL:oidc:proof' }))
  const sealed = eciesSeal({ algorithm: 'x25519', bytes: fromBase64Url(key) }, canonicalize({ ...body, proof }), {
    context: 'XSSL:oidc:request',
  })
  return {
    envelope: { version: 1, key, sealed: toBase64Url(sealed) },
    openReply(reply: Envelope): Bytes {
      const bytes = fromBase64Url(reply.sealed)
      return replyCipher(reply_key).open(bytes.subarray(0, NONCE_LENGTH), NO_DATA, bytes.subarray(NONCE_LENGTH))
    },
  }
}

/** Its errors are sent unencrypted, so they reveal nothing of the contents. */
function unseal({ sealed }: Envelope, recipient: RecipientKey): Contents {
  try {
    const plaintext = eciesOpen(recipient, fromBase64Url(sealed), { context: 'XSSL:oidc:request' })
    return assertShape<Contents>(validateRequest, parseJson(plaintext), 'MALFORMED', 'The request')
  } catch {
    throw new XttpsError('MALFORMED', 'The sealed request was altered, or holds no request to enrol.')
  }
}

export function openRequest(envelope: Envelope, recipient: RecipientKey): OpenedRequest {
  const { key } = envelope
  const { proof, ...body } = unseal(envelope, recipient)
  const publicKey = decodeKey(body.public_key)
  const signed = canonicalize({ ...body, key })
  if (!verify(publicKey, signed, fromBase64Url(proof), { context: 'XSSL:oidc:proof' })) {
    throw new XttpsError('CERT_KEY_NOT_PROVEN', 'The request is not signed by the key that it asks to have certified.')
  }
  const cipher = replyCipher(body.reply_key)
  return {
    token: body.token,
    provider: body.provider,
    publicKey,
    serial: toHex(sha3_256(signed, 'XSSL:oidc:serial').subarray(0, 16)),
    sealReply(text: string): Envelope {
      // Random, since a request that is played back is answered under the same key.
      const nonce = randomBytes(NONCE_LENGTH)
      const { ciphertext, tag } = cipher.sealDetached(nonce, NO_DATA, utf8(text))
      return { version: 1, key, sealed: toBase64Url(concat(nonce, ciphertext, tag)) }
    },
  }
}
