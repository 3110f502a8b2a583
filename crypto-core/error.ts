/** Every error code, with its meaning. Codes are stable; messages are for people and may change. */
export const ERROR_CODES = Object.freeze({
  INVALID_ARGUMENT: 'An option or argument is not acceptable',
  MALFORMED: 'Bytes or text do not follow their format',
  UNSUPPORTED: 'A version, algorithm or feature is not known to this release or runtime',
  LIMIT_EXCEEDED: 'An input is past a limit of size, number or nesting',
  KEY_INVALID: 'A key is not valid, or does not belong to its certificate',
  DECRYPTION_FAILED: 'A ciphertext was altered, or the key is wrong',
  PASSWORD_REQUIRED: 'A key is protected and no password was given',
  PASSWORD_INCORRECT: 'The password does not open the key',
  FILE_ERROR: 'A file cannot be read or written',
  WRONG_FILE_KIND: 'A file is of another kind than the one asked for',
  ALREADY_EXISTS: 'The output exists already',
  NOT_FOUND: 'Nothing matches the target',

  CERT_MALFORMED: 'A certificate does not follow the format',
  CERT_BAD_SIGNATURE: 'A certificate was altered after it was signed',
  CERT_UNTRUSTED: 'No path leads from the certificate to a trusted root',
  CERT_EXPIRED: 'A certificate in the path has expired',
  CERT_EXPIRING: "A warning that this endpoint's own certificate is near its end",
  CERT_NOT_YET_VALID: 'A certificate in the path is not valid yet',
  CERT_REVOKED: 'A certificate in the path is revoked',
  CERT_NAME_MISMATCH: 'The certificate does not name the host',
  CERT_WRONG_USAGE: 'The certificate is not meant for this purpose',
  CERT_CONSTRAINT_VIOLATED: 'An issuer went beyond its depth, name or role constraints',
  CERT_KEY_NOT_PROVEN: 'The peer showed a certificate without proving that it holds the key',
  CERT_REQUIRED: 'The server needs a client certificate and got none',
  POLICY_INVALID: 'A trust policy has a mistake',
  POLICY_NOT_MET: 'The certificate lacks endorsements, paths or log proofs that the policy requires',
  KEY_DENIED: 'The policy denies this key',
  KEY_CHANGED: 'A known peer presented another key',
  REVOCATION_UNAVAILABLE: 'There is no fresh evidence that the certificate is not revoked',
  EVIDENCE_INVALID: 'A list, status response, checkpoint or proof does not verify',
  LOG_INCONSISTENT: "The log's history was rewritten or forked",
  TOKEN_INVALID: 'An enrolment token is wrong, expired or used',
  SERVICE_UNAVAILABLE: "The authority's service cannot be reached",
  STORE_UNAVAILABLE: 'A database or session store failed',

  PLAIN_REQUEST: 'A request reached a protected route without XTTPS',
  PEER_REQUIRED: 'The route needs an authenticated peer',
  PEER_FORBIDDEN: 'The peer is not allowed on this route',
  NOT_XTTPS: 'The answer came from something that does not speak XTTPS',
  CONNECTION_FAILED: 'The connection could not be made, or broke',
  NEGOTIATION_FAILED: 'The peers share no group, cipher or signature algorithm',
  CHALLENGE_INVALID: 'A proof-of-work challenge was altered or has expired',
  POW_INVALID: 'A proof of work is wrong',
  POW_SPENT: 'A proof of work was used before',
  POW_TOO_HARD: 'The server asks for more work than the client allows',
  HANDSHAKE_FAILED: 'A handshake message did not authenticate',
  STORE_NOT_SHARED: 'Several server instances answer without a shared session store',
  ORIGIN_MISMATCH: 'The client dialled an origin that the server does not serve',
  PROTOCOL_VIOLATION: 'The peer broke a rule of the protocol',
  RECORD_INVALID: 'A record did not authenticate',
  REPLAYED: 'A request was seen before',
  REQUEST_STALE: "A request's timestamp is too far from the server's clock",
  TRUNCATED: 'A stream ended before its authenticated end',
  STREAM_RESET: 'The peer abandoned a stream',
  SLOW_CONSUMER: 'A channel was closed because its reader fell too far behind',
  SESSION_LOST: 'The session is gone, and the request was not safe to send again',
  SESSION_EXPIRED: 'The session reached the end of its life',
  SESSION_CLOSED: 'The session was closed or terminated',
  REFUSED: "The server's own hook refused the handshake",
  OVERLOADED: 'The server is at a cap on handshakes, sessions, streams or rate',
  BODY_CONSUMED: 'Middleware read the outer request before XTTPS could',
  REDIRECT_REFUSED: 'A redirect cannot be followed',
  INTEGRITY_MISMATCH: 'A response body does not have the digest that `integrity` states',
  TIMEOUT: 'The peer did not answer in time',
  INTERNAL: 'An unexpected fault on the server',
} as const)

export type ErrorCode = keyof typeof ERROR_CODES

export interface ErrorDetails {
  side?: 'local' | 'peer' | undefined
  mayHaveExecuted?: boolean | undefined
  cause?: unknown
}

/**
 * The one error type of this package.
 *
 * @example
 * if (error instanceof XttpsError && error.code === 'CERT_REVOKED' && error.side === 'local') await enrolAgain()
 */
export class XttpsError extends Error {
  override readonly name = 'XttpsError'
  readonly code: ErrorCode
  /** Whose certificate was refused, where one was. */
  readonly side: 'local' | 'peer' | undefined
  /** Whether the request may have reached its route. Only an authenticated reply clears it for a request that was sent. */
  readonly mayHaveExecuted: boolean

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause })
    this.code = code
    this.side = details.side
    this.mayHaveExecuted = details.mayHaveExecuted ?? false
  }
}
