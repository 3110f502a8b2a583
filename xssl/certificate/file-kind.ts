import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { blankComments } from '../json/comments.ts'
import { checkDensity } from '../json/density.ts'
import { checkSize, JSON_LIMITS, parseJson } from '../json/parse.ts'
import { unwrap } from '../json/pasted.ts'
import { decodeText, quote } from '../json/text.ts'

const KINDS = {
  certificate: 'a certificate file (NAME.cert.json), which holds no private key',
  identity: 'an identity file (NAME.id.json), which holds a private key',
  policy: 'a trust policy',
  request: 'a certificate request',
  'revocation-list': 'a revocation list',
  'full-export': "an authority's full export, which is only for `xssl crl merge`",
  checkpoint: 'a log checkpoint',
  attachment: 'an endorsement or proof without its certificate',
  x509: 'an X.509 file, as TLS uses, and XSSL has a format of its own',
  pkcs12: 'a PKCS#12 bundle, as TLS uses, and XSSL has a format of its own',
  'private-key': 'a bare private key',
  'public-key': 'a bare public key',
} as const

export type FileKind = keyof typeof KINDS | 'unknown'

export const ATTACHMENT_TYPES: readonly string[] = ['endorsement', 'log-proof']

/** The member that gives each of the JSON formats away, in the order of testing. */
const MARKS: readonly (readonly [FileKind, string])[] = [
  ['identity', 'private_key'],
  ['certificate', 'public_key issuer_bind'],
  ['policy', 'roots threshold web pins custom all_of any_of'],
  ['checkpoint', 'size'],
  ['policy', 'log'],
  ['private-key', 'd'],
  ['public-key', 'kty key'],
]

/** The kind of a parsed JSON file. */
export function kindOfValue(value: unknown): FileKind {
  if (Array.isArray(value)) return value.some((item) => item?.public_key !== undefined) ? 'certificate' : 'unknown'
  if (typeof value !== 'object' || value === null) return 'unknown'
  const type: unknown = Reflect.get(value, 'type')
  if (type === 'request' || type === 'revocation-list' || type === 'full-export') return type
  if (ATTACHMENT_TYPES.includes(type as string)) return 'attachment'
  return MARKS.find(([, names]) => names.split(' ').some((name) => name in value))?.[0] ?? 'unknown'
}

/** Tells DER structures apart by their first fields, without parsing them. */
function kindOfDer(bytes: Uint8Array): FileKind {
  const head = Array.from(bytes.subarray(0, 24), (byte) => byte.toString(16).padStart(2, '0')).join('')
  const content = /^30(?:[0-7].|80|81..|82....|83......)(.*)/.exec(head)?.[1] ?? ''
  if (content.startsWith('020103')) return 'pkcs12'
  if (/^02010[01]|^30(?:81)?..06092a864886f70d01050d/.test(content)) return 'private-key'
  if (/^30[0-7].06/.test(content)) return 'public-key'
  return /^30|^06092a864886f70d0107/.test(content) ? 'x509' : 'unknown'
}

function textOrNothing(input: Uint8Array | string): string {
  try {
    return unwrap(input)
  } catch {
    return ''
  }
}

/** The kind of a file that is not JSON. */
function kindOfOther(input: Uint8Array | string): FileKind {
  const text = textOrNothing(input)
  // PEM starts a line, unlike the key that a broken identity file quotes.
  if (/^-----BEGIN (?:[A-Z]{1,9} )?(?:CERTIFICATE|X509|PKCS7)/m.test(text)) return 'x509'
  if (/^-----BEGIN [A-Z ]{0,20}PRIVATE KEY/m.test(text)) return 'private-key'
  if (/^-----BEGIN [A-Z ]{0,20}PUBLIC KEY|^ssh-/m.test(text)) return 'public-key'
  return typeof input === 'string' ? 'unknown' : kindOfDer(input)
}

/**
 * What a file appears to be. Nothing in it is verified.
 *
 * @example
 * detectKind('-----BEGIN CERTIFICATE-----\n…') // 'x509'
 */
export function detectKind(input: Uint8Array | string): FileKind {
  try {
    const text = decodeText(input)
    checkDensity(text)
    const json = text.length > JSON_LIMITS.maxBytes ? text : blankComments(unwrap(text))
    return kindOfValue(parseJson(json, { maxBytes: 64 * 1_048_576 }))
  } catch {
    return kindOfOther(input)
  }
}

export interface Expectation {
  readonly kinds: readonly FileKind[]
  /** Completes "Give … instead". */
  readonly wanted: string
  /** The code for a file that is of no known kind. */
  readonly code: ErrorCode
  readonly maxBytes?: number
  /** Reads a file that may be more than strict JSON. */
  readonly parse?: (file: Uint8Array | string) => unknown
}

function refuseOtherKind(kind: FileKind, { kinds, wanted }: Expectation): void {
  if (kind === 'unknown' || kinds.includes(kind)) return
  throw new XttpsError('WRONG_FILE_KIND', `This is ${KINDS[kind]}. Give ${wanted} instead.`)
}

/** The JSON of a file or of an object, as a copy that nobody else holds. A file of another kind is named as such. */
export function readDocument(input: Uint8Array | string | object, expectation: Expectation): unknown {
  const file = asFile(input, expectation)
  checkSize(file, expectation.maxBytes)
  let value: unknown
  try {
    value = expectation.parse ? expectation.parse(file) : parseJson(file, { maxBytes: expectation.maxBytes })
  } catch (error) {
    refuseOtherKind(kindOfOther(file), expectation)
    if (!(error instanceof XttpsError) || error.code !== 'MALFORMED') throw error
    throw new XttpsError(expectation.code, `This is not ${expectation.wanted}. ${error.message}`)
  }
  refuseUnknownType(value, expectation)
  refuseOtherKind(kindOfValue(value), expectation)
  return value
}

/** Without its `type`, a request would pass for a certificate, and be refused as one. */
function refuseUnknownType(value: unknown, { kinds, wanted, code }: Expectation): void {
  const type = (value as { type?: unknown } | null)?.type
  if (typeof type !== 'string' || ['request', 'revocation-list', 'full-export', ...ATTACHMENT_TYPES].includes(type))
    return
  const rule = kinds.includes('request') ? 'must be "request"' : 'has no place in it'
  throw new XttpsError(code, `This is not ${wanted}. Its member "type", which is ${quote(type)}, ${rule}.`)
}

/** JSON drops an undefined member and empties a Map, which would weaken a policy. Null is refused, with its place. */
function keepMistakes(_: string, value: unknown): unknown {
  return /Object|Array|String|Number|Boolean/.test(Object.prototype.toString.call(value)) ? value : null
}

function asFile(input: Uint8Array | string | object, { code, wanted }: Expectation): Uint8Array | string {
  if (typeof input === 'string') return input
  if (ArrayBuffer.isView(input)) return new Uint8Array(input.buffer, input.byteOffset, input.byteLength)
  if (input instanceof ArrayBuffer) return new Uint8Array(input)
  try {
    return JSON.stringify(input, code === 'POLICY_INVALID' ? keepMistakes : undefined) ?? ''
  } catch {
    throw new XttpsError(code, `This is not ${wanted}: the value has no JSON form.`)
  }
}
