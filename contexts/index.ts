/**
 * Every domain-separation context, with the one thing it is used for. A digest, signature or ciphertext made under
 * one context is worthless under any other.
 */
export const CONTEXTS = Object.freeze({
  'XTTPS:frame:hdr': 'The packet ID of a request',
  'XTTPS:frame:body': 'The encryption of records',
  'XTTPS:frame:meta': 'The digest that binds an HTTP response to the first record of its request',
  'XTTPS:hs:init': "The client's handshake signature",
  'XTTPS:hs:accept': "The server's handshake signature",
  'XTTPS:hs:challenge': 'The MAC over a proof-of-work challenge',
  'XTTPS:hs:share': "The digest of the client's key share",
  'XTTPS:hs:sealed': 'The encrypted parts of HSR and HSF',
  'XTTPS:key:derive': 'The labels of the key schedule',
  'XTTPS:key:update': 'The next traffic secret',
  'XTTPS:stream:ctrl': "The encryption of the server's verdict on a handshake",
  'XTTPS:session:bind': 'The digest that ties a stored session to a service and its trust policy',
  'XTTPS:session:renew': 'The signature with which either end brings a new chain to a connection',
  'XTTPS:session:store': 'Session state sealed for a shared store',
  'XTTPS:cookie:sealed': 'Sealed cookies',
  'XTTPS:vault:key': "The wrapping of a vault's file key",
  'XTTPS:vault:chunk': "A vault's content",
  'XSSL:cert:body': "The digest of a certificate's body",
  'XSSL:cert:ext': "The digest of a certificate's extensions",
  'XSSL:cert:chain': "The issuer's signature on a certificate",
  'XSSL:cert:id': "A certificate's fingerprint",
  'XSSL:cert:request': 'The proof of possession in a certificate request',
  'XSSL:cert:renew': 'A renewal request, signed by the key being renewed',
  'XSSL:cert:endorse': 'An endorsement of a certificate',
  'XSSL:issuer:bind': "The digest of a certificate's reference to its issuer's key",
  'XSSL:key:id': "A key's identity hash",
  'XSSL:key:probe': 'Random bytes, signed to try a key in hardware',
  'XSSL:roots:statement': "An authority's statement of its current roots",
  'XSSL:trust:id': 'The digest of a trust policy',
  'XSSL:enroll:request': 'The proof that an enrolling machine holds a token',
  'XSSL:enroll:token': "The derivation of a token's public name and key from its secret",
  'XSSL:oidc:offer': "An issuer's signature on the key that OpenID Connect tokens are sealed to",
  'XSSL:oidc:request': 'The encryption of a request that holds such a token',
  'XSSL:oidc:proof': 'The proof that its sender holds the key to be certified',
  'XSSL:oidc:serial': 'The derivation of a serial from that request',
  'XSSL:oidc:reply': 'The encryption of the answer to it',
  'XSSL:rev:crl': 'A revocation list',
  'XSSL:rev:delta': 'The changes between two revocation lists',
  'XSSL:rev:export': "An authority's full export, and the digests in it",
  'XSSL:rev:ocsp:req': 'The digest of a status request',
  'XSSL:rev:ocsp:resp': 'A status response',
  'XSSL:log:entry': 'An entry in the transparency log',
  'XSSL:log:checkpoint': "The authority's signature on a log checkpoint",
  'XSSL:log:witness': "A witness's co-signature on a log checkpoint",
  'APP:message': "An application's own messages, signed or sealed with the keys of an identity",
} as const)

/** The name of a registered context. */
export type Context = keyof typeof CONTEXTS

/**
 * The bytes that precede all data digested, signed or authenticated under a context.
 *
 * @example
 * tag('XSSL:key:id') // the ASCII of 'XCORE:XSSL:key:id:'
 */
export function tag(context?: Context): Uint8Array<ArrayBuffer> {
  if (context !== undefined && !Object.hasOwn(CONTEXTS, context)) {
    throw new TypeError(`${JSON.stringify(context)} is not a registered context. Use a key of CONTEXTS.`)
  }
  return new TextEncoder().encode(`XCORE:${context ?? 'default'}:`)
}
