// The primitives as a benchmark, for any backend.
import type { AgreementKey, Backend, BackendModule } from './backend/types.ts'
import type { Bytes } from './bytes.ts'

export interface Primitive {
  name: string
  /** The bytes that one operation processes, where throughput is the figure of interest. */
  bytes?: number
  /** Does the setup, and gives the operation to time. */
  prepare(module: BackendModule): () => unknown
}

const SMALL = 128
const LARGE = 64 * 1024
const sample = (length: number): Bytes => new Uint8Array(length).fill(7)

function bySize(name: string, prepare: (module: BackendModule, data: Bytes) => () => unknown): Primitive[] {
  return [
    { name: `${name}, 128 B`, prepare: (module) => prepare(module, sample(SMALL)) },
    { name: `${name}, 64 KiB`, bytes: LARGE, prepare: (module) => prepare(module, sample(LARGE)) },
  ]
}

function signing(algorithm: keyof Backend['signatures']): Primitive[] {
  const message = sample(SMALL)
  return ['sign', 'verify'].map((operation) => ({
    name: `${algorithm} ${operation}`,
    prepare({ backend }: BackendModule): () => unknown {
      const scheme = backend.signatures[algorithm]()
      const key = scheme.keyPair(sample(32))
      const signature = key.sign(message)
      return operation === 'sign' ? () => key.sign(message) : () => scheme.verify(key.publicKey, message, signature)
    },
  }))
}

function agreement(name: string, generate: (backend: Backend) => AgreementKey): Primitive {
  return {
    name: `${name} generate and agree`,
    prepare({ backend }: BackendModule): () => unknown {
      const peer = generate(backend).publicKey
      return () => generate(backend).agree(peer)
    },
  }
}

function encapsulation(operation: 'generate' | 'encapsulate' | 'decapsulate'): Primitive {
  return {
    name: `ml-kem-768 ${operation}`,
    prepare({ backend }: BackendModule): () => unknown {
      const kem = backend.mlKem768()
      const key = kem.generate()
      const { ciphertext } = kem.encapsulate(key.publicKey)
      if (operation === 'generate') return () => kem.generate()
      return operation === 'encapsulate' ? () => kem.encapsulate(key.publicKey) : () => key.decapsulate(ciphertext)
    },
  }
}

export function primitives(): Primitive[] {
  const key = sample(32)
  const nonce = sample(12)
  return [
    {
      name: 'random, 16 B',
      prepare:
        ({ backend }) =>
        () =>
          backend.randomBytes(16),
    },
    ...(['sha256', 'sha3-256', 'sha3-512'] as const).flatMap((name) =>
      bySize(
        name,
        ({ backend }, data) =>
          () =>
            backend.hash(name, [data]),
      ),
    ),
    ...bySize('blake3', ({ createBlake3 }, data) => () => {
      const hasher = createBlake3(32)
      hasher.update(data)
      return hasher.digest()
    }),
    ...bySize(
      'hmac-sha256',
      ({ backend }, data) =>
        () =>
          backend.hmacSha256(key, [data]),
    ),
    ...(['aes-256-gcm', 'chacha20-poly1305'] as const).flatMap((name) =>
      bySize(`${name} seal`, ({ backend }, data) => {
        const cipher = backend.ciphers[name]()(key)
        if (data.length === SMALL) return () => cipher.seal(nonce, [key], data)
        return () => backend.release(cipher.seal(nonce, [key], data).ciphertext.buffer)
      }),
    ),
    ...(['ed25519', 'ecdsa-p256', 'ml-dsa-65'] as const).flatMap(signing),
    agreement('x25519', (backend) => backend.x25519()()),
    agreement('p256', (backend) => backend.p256()(key)),
    ...(['generate', 'encapsulate', 'decapsulate'] as const).map(encapsulation),
    { name: 'proof-of-work attempt', prepare: ({ backend }) => backend.sha256Word(sample(40), 0) },
  ]
}

const ROUNDS = 5

function timeRound(operation: () => unknown, milliseconds: number): number {
  const start = performance.now()
  // Batches double, so that reading the clock does not weigh on a fast operation.
  for (let batch = 1, count = 1; ; count += batch) {
    for (let i = 0; i < batch; i++) operation()
    const elapsed = performance.now() - start
    if (elapsed >= milliseconds) return (1000 * elapsed) / count
    if (elapsed < milliseconds / 4) batch *= 2
  }
}

/** Microseconds for one operation: the median of five rounds, after one that warms up. */
export function measure(operation: () => unknown, milliseconds: number): number {
  const [, ...rounds] = Array.from({ length: 1 + ROUNDS }, () => timeRound(operation, milliseconds / (1 + ROUNDS)))
  return rounds.sort((a, b) => a - b)[ROUNDS >> 1] as number
}
