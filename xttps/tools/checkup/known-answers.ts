// Holds this runtime's cryptography to values that other implementations computed.
import { backend } from '#backend'
import { createAead } from '../../../crypto-core/aead.ts'
import { loadNoble } from '../../../crypto-core/backend/load-noble.ts'
import { type Bytes, equalBytes, utf8 } from '../../../crypto-core/bytes.ts'
import { digest, sha256 } from '../../../crypto-core/digest.ts'
import { eciesOpen, recipientKeyFromSeed } from '../../../crypto-core/ecies.ts'
import { fromHex, toHex } from '../../../crypto-core/encoding.ts'
import { hkdfExpand, hkdfExtract } from '../../../crypto-core/kdf.ts'
import { agree, answerKeyShare, GROUPS, offerKeyShare } from '../../../crypto-core/key-exchange.ts'
import { solvePowRequest } from '../../../crypto-core/pow/go-pow.ts'
import {
  generateKey,
  keyFromSeed,
  SIGNATURE_ALGORITHMS,
  sign,
  verify,
  verifyMessage,
} from '../../../crypto-core/signature.ts'
import { fingerprint } from '../../../xssl/certificate/certificate.ts'
import { signCertificate } from '../../../xssl/certificate/sign.ts'
import type { Awaitable } from '../../../xssl/runtime/async.ts'
import { describeError } from '../../../xssl/terminal/run.ts'
import { type Finding, fail, type Outcome, pass } from './finding.ts'
import { KEM_CIPHERTEXT, SIGNATURES } from './samples.ts'

type Answer = readonly [name: string, compute: () => Awaitable<Uint8Array | string>, expected: string]

const FIX = 'Do not use this installation. Install the package and Node again, and report it if it still fails.'

const payload = (): Uint8Array => utf8('payload')
const filled = (length: number, byte: number): Bytes => new Uint8Array(length).fill(byte)
const counting = (length: number, from = 0): Uint8Array => Uint8Array.from({ length }, (_, at) => from + at)

function sealed(algorithm: Parameters<typeof createAead>[0]): Uint8Array {
  return createAead(algorithm, counting(32), 'XTTPS:frame:body').seal(counting(12), utf8('v1'), payload())
}

function openEcies(): Uint8Array {
  const ephemeral = 'ac01b2209e86354fb853237b5de0f4fab13c7fcbf433a61c019369617fecf10b'
  const message = fromHex(`${ephemeral}${toHex(counting(12))}073ff22a403c0aa641c783c6cb980e6f77c615bd9d655e`)
  return eciesOpen(recipientKeyFromSeed(filled(32, 5)), message, { aad: utf8('v1') })
}

async function rootFingerprint(): Promise<string> {
  const signer = keyFromSeed('ed25519', filled(32, 1))
  const dates = { now: Date.UTC(2026, 0), validFrom: Date.UTC(2026, 0), validTo: Date.UTC(2036, 0) }
  const claims = { subject: 'Example Root', usage: ['issuer'], serial: '1'.padStart(32, '0') } as const
  return fingerprint(
    (await signCertificate({ ...claims, ...dates, publicKey: signer.publicKey }, { signer })).certificate,
  )
}

/** The digest of the public key that a seed gives, provided that the sample's signature holds for its message alone. */
function verifiedKey(algorithm: keyof typeof SIGNATURES): Uint8Array | string {
  const { publicKey } = keyFromSeed(algorithm, filled(32, 1))
  const holdsFor = (text: string): boolean =>
    verifyMessage(publicKey, utf8(text), Buffer.from(SIGNATURES[algorithm], 'base64'))
  return holdsFor('payload') && !holdsFor('other') ? sha256(publicKey.bytes) : 'a wrong verdict on a signature'
}

function agreeP256(): Uint8Array {
  const keyOf = backend.p256()
  return agree(keyOf(filled(32, 1)), keyOf(filled(32, 2)).publicKey)
}

/** A backend makes its ML-KEM keys at random only. So noble opens the sample, and the backend must agree with noble. */
function decapsulate(): Uint8Array | string {
  const [kem, noble] = [backend.mlKem768(), loadNoble('@noble/post-quantum/ml-kem.js').ml_kem768]
  const { publicKey, secretKey } = noble.keygen(counting(64))
  const sent = kem.encapsulate(publicKey)
  const own = kem.generate()
  const received = noble.encapsulate(own.publicKey)
  const agrees =
    equalBytes(noble.decapsulate(sent.ciphertext, secretKey), sent.secret) &&
    equalBytes(own.decapsulate(received.cipherText), received.sharedSecret)
  return agrees ? noble.decapsulate(Buffer.from(KEM_CIPHERTEXT, 'base64'), secretKey) : 'another secret than noble'
}

/** HKDF's is the first of RFC 5869. The rest come from separate implementations, in Python. */
const ANSWERS: readonly Answer[] = [
  [
    'SHA3-256',
    () => digest('sha3-256', payload(), { context: 'XTTPS:frame:hdr' }),
    '0be82d08f5840a0df272bf5fdab05e78d869bfef8a5ea06cae27a6d33cd65c4d',
  ],
  [
    'SHA3-512',
    () => digest('sha3-512', payload(), { context: 'XSSL:rev:crl' }),
    '2f2dff275be4d20ce0a323400f938f38310858e5656805e0d4b12bcbeaf552bfde2cce3498e3614a1152e218c9f574cefa8116d490347be7e7563b44b8f570a5',
  ],
  [
    'HKDF',
    () => hkdfExpand(hkdfExtract(counting(13), filled(22, 0x0b)), counting(10, 0xf0), 42),
    '3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf34007208d5b887185865',
  ],
  ['AES-256-GCM', () => sealed('aes-256-gcm'), '3763af77aa84a641761710c1310c97f21881ae99db593b'],
  ['ChaCha20-Poly1305', () => sealed('chacha20-poly1305'), 'f99a716c4676c1cd4530d37f2c6e47791fbe47bf9ec812'],
  [
    'Ed25519',
    () => sign(keyFromSeed('ed25519', filled(32, 1)), payload(), { context: 'XSSL:cert:chain' }),
    '7af281ab437442b96bcf2685ad7f3341781caeedecdf47ffe98db48075f0364f83b755aa2b647d78e48538f971982125dfdac686ce4c5eaebb331c77153e6008',
  ],
  ['ECDSA P-256', () => verifiedKey('ecdsa-p256'), 'dbdb99c64b3d511f72c88fb6c054da733b103865653281819308bb1e3814c67a'],
  ['ML-DSA-65', () => verifiedKey('ml-dsa-65'), '83ee80fcbcaf4872ed023e55cb10d7a2b4f1336a182115ea9c000f7449a7a9b0'],
  ['ECDH P-256', agreeP256, 'eb459a6b30d70eb4c0ddcd34ea96ed59e8f8d1843c22dd895ab603aa13d9a81d'],
  ['ML-KEM-768', decapsulate, 'c739be730034ec5ccccbe5618d095da1e6e38ce5f95d5d12fc6714138c4845a1'],
  ['ECIES and X25519', openEcies, '7061796c6f6164'],
  ['sha2bday', () => solvePowRequest('sha2bday-12-+//+/w', utf8('xttps')), 'AAAAAAAAAB0AAAAAAAAAKQAAAAAAAAFY'],
  ['certificate', rootFingerprint, '171b492717fedf41390782a80b51e7e45deb95023c07dab537bf6aa5ac130bea'],
]

async function compare([, compute, expected]: Answer): Promise<Outcome> {
  const result = await compute()
  const got = typeof result === 'string' ? result : toHex(result)
  return got === expected ? pass('gives the known answer') : fail(`It gives ${got} in place of ${expected}.`, FIX)
}

/** Fresh keys and signatures have no known answer, so they are held to what has just been checked. */
async function roundTrips(): Promise<Outcome> {
  for (const group of GROUPS) {
    const offer = offerKeyShare(group)
    const { share, secret } = answerKeyShare(group, offer.share)
    if (!equalBytes(offer.finish(share), secret)) return fail(`The two sides of ${group} disagree.`, FIX)
  }
  for (const algorithm of SIGNATURE_ALGORITHMS) {
    const key = generateKey(algorithm)
    const signature = await sign(key, payload())
    if (!verify(key.publicKey, payload(), signature) || verify(key.publicKey, utf8('other'), signature)) {
      return fail(`${algorithm} does not tell a good signature from a bad one.`, FIX)
    }
  }
  return pass([...GROUPS, ...SIGNATURE_ALGORITHMS].join(', '))
}

export async function* checkKnownAnswers(): AsyncGenerator<Finding> {
  const threw = (error: unknown): Outcome => fail(describeError(error), FIX)
  for (const answer of ANSWERS) yield { check: answer[0], ...(await compare(answer).catch(threw)) }
  yield { check: 'round trips', ...(await roundTrips().catch(threw)) }
}
