import type { Bytes } from '../../bytes.ts'
import { once } from '../../once.ts'

/** A plain view of a Buffer that node:crypto made, since a Buffer's `slice` and `toJSON` would surprise portable code. */
export function plain(buffer: Uint8Array): Bytes {
  return new Uint8Array(buffer.buffer as ArrayBuffer, buffer.byteOffset, buffer.length)
}

/** Digests come back as Latin-1 text, which costs far less than the ArrayBuffer behind a Buffer. */
export function fromLatin1(text: string): Bytes {
  const bytes = new Uint8Array(text.length)
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i)
  return bytes
}

const closedPort = once(() => {
  const { port1 } = new MessageChannel()
  port1.close()
  return port1
})

/** Node 20 has no `transfer`, but a buffer that is sent to a closed port is dropped just the same. */
function drop(buffer: ArrayBuffer & { transfer?(length: number): unknown }): void {
  if (buffer.transfer) buffer.transfer(0)
  else closedPort().postMessage(null, [buffer])
}

/**
 * glibc hands free memory back to the kernel once it has 128 KiB of it, so each batch of records would fault its pages
 * in anew. Freeing one large block, which is never touched, makes it keep up to twice that block's size (mallopt(3),
 * on the dynamic threshold). Other allocators take no notice.
 */
const keepFreedMemory = once(() => {
  drop(new ArrayBuffer(16 * 1024 * 1024))
  return true
})

export function release(buffer: ArrayBuffer): void {
  keepFreedMemory()
  drop(buffer)
}

const SCRATCH_LENGTH = 4096
const scratch = new Uint8Array(SCRATCH_LENGTH)

/**
 * Joins short parts without allocating, or gives undefined for long ones. The view is good for one synchronous
 * call, and the caller wipes it if it held a secret.
 */
export function joinBriefly(parts: readonly Uint8Array[]): Bytes | undefined {
  let length = 0
  for (const part of parts) length += part.length
  if (length > SCRATCH_LENGTH) return undefined
  let at = 0
  for (const part of parts) {
    scratch.set(part, at)
    at += part.length
  }
  return scratch.subarray(0, length)
}

const keyScratch = new Uint8Array(32)

/**
 * Lends a 32-byte key to one call into OpenSSL. V8 keeps so small an array in its own heap, and would allocate outside
 * it for each new key that native code looks at.
 */
export function withKey<Result>(key: Uint8Array, use: (key: Uint8Array) => Result): Result {
  if (key.length !== keyScratch.length) return use(key)
  keyScratch.set(key)
  try {
    return use(keyScratch)
  } finally {
    keyScratch.fill(0)
  }
}
