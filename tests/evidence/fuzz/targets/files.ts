// Key files, vaults, and the small formats that people type or paste.

import { createPrivateKey } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { concat, utf8 } from '../../../../crypto-core/bytes.ts'
import { eciesOpen, eciesSeal, recipientKeyFromSeed } from '../../../../crypto-core/ecies.ts'
import { fromBase64, fromBase64Url, fromHex } from '../../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { unpad } from '../../../../crypto-core/padding.ts'
import { exportPrivateKey, importPrivateKey, importRecipientKey } from '../../../../crypto-core/pkcs8.ts'
import { checkPowRequest, createPowRequest, solvePowRequest } from '../../../../crypto-core/pow/go-pow.ts'
import { keyFromSeed, SIGNATURE_ALGORITHMS } from '../../../../crypto-core/signature.ts'
import { exportPublicKey, importPublicKey, importRecipient } from '../../../../crypto-core/spki.ts'
import { normalizeCidr, normalizeIp } from '../../../../xssl/certificate/address.ts'
import { normalizeDnsName, normalizeHost, normalizeSubject } from '../../../../xssl/certificate/names.ts'
import { formatToken, parseToken, tokenKeys } from '../../../../xssl/enrolment/token.ts'
import { NoticeReader } from '../../../../xssl/revocation/documents/events.ts'
import { parseAccess } from '../../../../xttps/access/access.ts'
import { parseIntegrity } from '../../../../xttps/client/fetch/integrity.ts'
import { openCookie, sealCookie } from '../../../../xttps/hono/cookie-seal.ts'
import { decryptVault, encryptVault } from '../../../../xttps/tools/vault/stream.ts'
import { BlockReader, toBlocks } from '../../../../xttps/transport/hamming/framing.ts'
import { parseTarget } from '../../../../xttps/transport/target.ts'
import { type Targets, tryEach } from '../fuzzer.ts'
import { bytes, der, text } from '../mutators.ts'

const SEED = new Uint8Array(32).fill(7)
const PASSWORD = 'password'
const recipientKey = () => recipientKeyFromSeed(SEED)
const allKeys = () => [...SIGNATURE_ALGORITHMS.map((algorithm) => keyFromSeed(algorithm, SEED)), recipientKey()]
const opensslKey = async () => createPrivateKey(await exportPrivateKey(keyFromSeed('ecdsa-p256', SEED)))
const readers =
  (...parsers) =>
  (input) =>
    tryEach(...parsers.map((parser) => () => parser(input)))
const asText = (run) => (input: Buffer) => run(input.toString())

async function privateKeys(format: 'pem' | 'der') {
  const own = await Promise.all(allKeys().map((key) => exportPrivateKey(key, { format })))
  return [...own, (await opensslKey()).export({ type: 'sec1', format })]
}

async function collect(chunks: AsyncIterable<Uint8Array>) {
  const all = []
  for await (const chunk of chunks) all.push(chunk)
  return concat(...all)
}

export const files: Targets = {
  'access files': async () => ({
    samples: [readFileSync('tests/fixtures/access-v1.json', 'utf8')],
    mutator: text,
    run: parseAccess,
  }),
  'private keys in DER': async () => ({
    samples: await privateKeys('der'),
    mutator: der,
    run: readers(importPrivateKey, importRecipientKey),
  }),

  'public keys in DER': () => ({
    samples: allKeys().map((key) => exportPublicKey(key.publicKey, { format: 'der' })),
    mutator: der,
    run: readers(importPublicKey, importRecipient),
  }),

  'keys in PEM': async () => ({
    samples: [...(await privateKeys('pem')), exportPublicKey(allKeys()[0].publicKey)],
    mutator: text,
    run: readers(importPrivateKey, importPublicKey),
  }),

  async 'encrypted private keys'() {
    const options = { type: 'pkcs8', format: 'der', cipher: 'aes-128-cbc', passphrase: PASSWORD } as const
    const scrypt = Buffer.from(await exportPrivateKey(allKeys()[0], { format: 'der', password: PASSWORD }))
    // N falls from 16,384 to 256, so that a try is cheap.
    scrypt[scrypt.indexOf('02024000', 0, 'hex') + 2] = 1
    const samples = [(await opensslKey()).export(options), scrypt]
    return { samples, mutator: der, slow: true, run: (input) => importPrivateKey(input, { password: PASSWORD }) }
  },

  async vaults() {
    const key = recipientKey()
    const sealing = (size: number, protection) => collect(encryptVault([new Uint8Array(size)], protection))
    const recipients = [key.publicKey]
    function credential(kind: string) {
      if (kind === 'password') throw new XttpsError('PASSWORD_REQUIRED', 'The header was read, and that is enough.')
      return { key }
    }
    return {
      samples: [
        await sealing(9, { recipients }),
        await sealing(65_540, { recipients }),
        await sealing(9, { password: PASSWORD }),
      ],
      mutator: bytes,
      run: (input) => collect(decryptVault([input.subarray(0, 50), input.subarray(50)], credential)),
    }
  },

  'sealed messages and padding'() {
    const key = recipientKey()
    const unpadding = ['pkcs7', 'iso7816', 'zero'].map((scheme) => (input) => unpad(input, { scheme, blockSize: 16 }))
    return {
      samples: [eciesSeal(key.publicKey, utf8('hello')), Buffer.alloc(16, 4), Buffer.alloc(16).fill(0x80, 0, 3)],
      mutator: bytes,
      run: readers((input) => eciesOpen(key, input), ...unpadding),
    }
  },

  'Hamming blocks': () => ({
    samples: [toBlocks(utf8('a few blocks of text. '.repeat(5)), 4)],
    mutator: bytes,
    run(input) {
      const reader = new BlockReader(4)
      const failure = reader.push(input.subarray(0, 50)).failure ?? reader.push(input.subarray(50)).failure
      if (failure) throw failure
    },
  }),

  'enrolment tokens': () => ({
    samples: [formatToken({ url: 'https://pki.test/a', roots: ['ab'.repeat(32), 'cd'.repeat(32)], secret: SEED })],
    mutator: bytes,
    run: (input) => tokenKeys(parseToken(input)),
  }),

  'revocation events': () => ({
    samples: [': hello\r\nevent: x\ndata: 17\n\ndata:1893499200001\n\n'],
    mutator: text,
    run(input) {
      const reader = new NoticeReader()
      for (let at = 0; at < input.length; at += 23) reader.read(input.subarray(at, at + 23), 0)
    },
  }),

  'names, addresses and URLs': () => ({
    samples: [
      'Bücher.Example.test.',
      '*.a.test',
      '10.0.0.0/8',
      '[::ffff:10.0.0.1]',
      'wss://a.test:8/p?q#f',
      'xttps://[::1]',
    ],
    mutator: text,
    run: asText(readers(normalizeHost, normalizeDnsName, normalizeSubject, normalizeIp, normalizeCidr, parseTarget)),
  }),

  async 'encodings, cookies and proofs of work'() {
    const [request, binding] = [createPowRequest(6, SEED), { name: 'a', owner: '' }]
    const proof = await solvePowRequest(request, SEED)
    return {
      samples: ['00ff', 'AAE=', 'sha256-AAE= sha512-_w?x', request, proof, sealCookie(SEED, binding, '{}', 1)],
      mutator: text,
      run: asText(
        readers(
          fromHex,
          fromBase64,
          fromBase64Url,
          parseIntegrity,
          (input) => openCookie(SEED, binding, input, 0),
          (input) => checkPowRequest(input, SEED, proof),
          (input) => checkPowRequest(request, SEED, input),
        ),
      ),
    }
  },
}
