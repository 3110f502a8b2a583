import { requireBytes, requireKnown } from '../arguments.ts'
import type { Bytes } from '../bytes.ts'
import { fromBase64, toBase64 } from '../encoding.ts'
import { XttpsError } from '../error.ts'
import { BIT_STRING, DerReader, damaged, INTEGER, OID, SEQUENCE } from './der.ts'

export type KeyFormat = 'pem' | 'der'
/** PEM is text, and DER is bytes. */
export type Encoded<Format extends KeyFormat> = Format extends 'der' ? Bytes : string
type Kind = 'private' | 'public'

/** The largest real key, ML-DSA with its expansion in UTF-16, is 11 KiB; the rest is room for certificates beside it. */
export const MAX_KEY_FILE_LENGTH = 256 * 1024

export function encodeKeyFile<Format extends KeyFormat>(label: string, der: Bytes, format?: Format): Encoded<Format> {
  requireKnown('key format', format ?? 'pem', ['pem', 'der'])
  if (format === 'der') return der as Encoded<Format>
  const lines = toBase64(der).replace(/.{1,64}/g, '$&\n')
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n` as Encoded<Format>
}

function wrongKind(found: string, wanted: Kind): XttpsError {
  return new XttpsError('WRONG_FILE_KIND', `A ${wanted} key is needed, in PEM or DER, but this is ${found}.`)
}

function describe(text: string, labels: readonly string[]): string {
  if (labels.some((label) => label.endsWith('PRIVATE KEY'))) return 'a private key'
  if (labels.some((label) => label.endsWith('PUBLIC KEY'))) return 'a public key'
  if (labels.some((label) => label.includes('CERTIFICATE'))) return 'an X.509 certificate or request'
  if (/^(ssh|ecdsa)-/.test(text)) return 'an OpenSSH public key'
  if (/^[[{]/.test(text)) return 'JSON'
  return text === '' ? 'empty' : 'something else'
}

function fromPem(text: string, wanted: Kind): Bytes {
  const begins = [...text.matchAll(/-----BEGIN ([A-Z0-9 ]{1,40})-----/g)]
  const labels = begins.map(([, label]) => label as string)
  const [begin, another] = begins.filter(([, label]) => label?.endsWith(`${wanted.toUpperCase()} KEY`))
  if (!begin || /^[[{]/.test(text)) throw wrongKind(/^[[{]/.test(text) ? 'JSON' : describe(text, labels), wanted)
  if (another) throw new XttpsError('MALFORMED', `There are several ${wanted} keys here. Keep one in each file.`)
  const end = text.indexOf(`-----END ${begin[1]}-----`, begin.index)
  if (end < 0) throw new XttpsError('MALFORMED', 'The PEM key has no END line, so it was cut short. Copy all of it.')
  const body = text.slice(begin.index + begin[0].length, end)
  if (!/^(ENCRYPTED |EC )?(PRIVATE|PUBLIC) KEY$/.test(begin[1] as string) || body.includes('DEK-Info')) {
    const remedy = 'Use PKCS#8 or SPKI; `openssl pkcs8 -topk8` converts a private key.'
    throw new XttpsError('UNSUPPORTED', `This ${begin[1]} is in a format that is not supported. ${remedy}`)
  }
  try {
    return fromBase64(body.replace(/\s/g, ''))
  } catch {
    throw damaged()
  }
}

function checkDerKind(der: Uint8Array, wanted: Kind): void {
  const members = DerReader.of(der)
  let found = 'a private key'
  if (!members.nextIs(INTEGER)) {
    if (!members.sequence().nextIs(OID)) found = 'an X.509 certificate or request'
    else if (members.nextIs(BIT_STRING)) found = 'a public key'
  }
  if (found !== `a ${wanted} key`) throw wrongKind(found, wanted)
}

/** PEM is ASCII, so dropping zeros and high bytes undoes UTF-16 in either order and every byte order mark. */
function asciiOf(bytes: Uint8Array): string {
  return new TextDecoder().decode(bytes.filter((byte) => byte > 0 && byte < 0x80))
}

/** The DER of the one key of the wanted kind, from PEM or DER. Text around a PEM block is ignored. */
export function decodeKeyFile(input: string | Uint8Array, wanted: Kind): Uint8Array {
  if (typeof input !== 'string') requireBytes('key', input)
  if (input.length > MAX_KEY_FILE_LENGTH) {
    throw new XttpsError(
      'LIMIT_EXCEEDED',
      'This is over 256 KiB, too large to be a key. Check that it is the right file.',
    )
  }
  const text = (typeof input === 'string' ? input : asciiOf(input)).trim()
  const isDer = typeof input !== 'string' && input[0] === SEQUENCE && !text.includes('-----BEGIN ')
  const der = isDer ? input : fromPem(text, wanted)
  checkDerKind(der, wanted)
  return der
}
