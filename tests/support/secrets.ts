// Real secrets in every form that people pass them in, and a search for what is left of one in a text.
import { generateKeyPairSync, randomBytes } from 'node:crypto'
import { exportPrivateKey } from '../../crypto-core/pkcs8.ts'
import { generateKey } from '../../crypto-core/signature.ts'
import { encodeIdentity, type Identity } from '../../xssl/certificate/identity.ts'
import { formatToken, newToken } from '../../xssl/enrolment/token.ts'

export interface Secret {
  name: string
  text: string
  /** The part of the text that must not be seen. */
  core: string
}

const PIECE = 12
const base64 = (text: string, encoding?: BufferEncoding) => Buffer.from(text, encoding).toString('base64')
const bodyOf = (pem: string) => pem.replace(/-----.*?-----|\s/g, '')
const pemOf = async (...args: Parameters<typeof exportPrivateKey>) =>
  Buffer.from(await exportPrivateKey(...args)).toString()

/** Every URL in them leads to `host`, a port on loopback. */
export async function makeSecrets(identity: Identity, host: string): Promise<Secret[]> {
  const file = await encodeIdentity(identity)
  const key = JSON.parse(file).private_key
  const token = formatToken(newToken(`http://${host}`, ['ab'.repeat(32)]))
  const parts = ['{"alg":"ES256"}', '{"iss":"https://idp.test","sub":"alice"}', randomBytes(64)]
  const jwt = parts.map((part) => Buffer.from(part).toString('base64url')).join('.')
  const password = randomBytes(12).toString('hex').replace(/^./, 'p')
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const sec1 = privateKey.export({ type: 'sec1', format: 'pem' }).toString()
  const jwk = privateKey.export({ format: 'jwk' })
  const [quantum, locked] = [await pemOf(generateKey('ml-dsa-65')), await pemOf(generateKey(), { password })]
  const secrets: Record<string, [text: string, core?: string]> = {
    identity: [file, bodyOf(key)],
    'identity with escaped newlines': [file.replaceAll('\n', '\\n'), bodyOf(key)],
    'identity in base64': [base64(file)],
    'identity in UTF-16 and wrapped base64': [base64(file, 'utf16le').replace(/.{76}/g, '$&\n')],
    'identity in base64 twice': [base64(base64(file).replace(/.{76}/g, '$&\n'))],
    'key in hex': [Buffer.from(bodyOf(key), 'base64').toString('hex')],
    'PEM key': [key, bodyOf(key)],
    'PEM key in base64': [base64(key)],
    'Ed25519 key without its PEM lines': [bodyOf(key)],
    'SEC1 key without its PEM lines': [bodyOf(sec1)],
    'ML-DSA key without its PEM lines': [bodyOf(quantum)],
    'protected key without its PEM lines': [bodyOf(locked)],
    'JSON Web Key': [JSON.stringify(jwk), jwk.d],
    'enrolment token': [token, token.split('.')[1]],
    'enrolment token in base64': [base64(token)],
    'OpenID Connect token': [jwt],
    'database URL': [`postgres://ca:${password}@${host}/ca`, password],
    'broken database URL': [`postgres://ca:${password}/#@${host}/ca`, password],
    'database URL with a space': [`postgres://jörg:my ${password}@${host}/ca`, password],
    'database URL whose password begins like a port': [`postgres://${host}/${password}@${host}/ca`, password],
    'database URL with a query': [`postgres://${host}/ca?password=${password}`, password],
    'web URL': [`http://alice:${password}@${host}/`, password],
  }
  return Object.entries(secrets).map(([name, [text, core = text]]) => ({ name, text, core }))
}

/** Finds a piece of the secret in any letter case, also where it was escaped or broken up by punctuation. */
export function leakFinder({ core }: Secret) {
  const fold = (text: string) => text.toLowerCase().replace(/\\u000[ad]|\\n|%[\da-f]{2}|[^a-z\d]/g, '')
  const piecesOf = (text: string) =>
    Array.from({ length: text.length - PIECE + 1 }, (_, at) => text.slice(at, at + PIECE))
  const pieces = new Set(piecesOf(fold(core)))
  return (text: string) => piecesOf(fold(text)).find((piece) => pieces.has(piece))
}
