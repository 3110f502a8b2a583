import { checkRange, requireBytes, requireKnown } from './arguments.ts'
import type { Bytes } from './bytes.ts'
import { XttpsError } from './error.ts'

const SCHEMES = ['pkcs7', 'zero', 'iso7816'] as const

export interface PaddingOptions {
  /** `zero` adds nothing to whole blocks, and cannot be told from zeros that end the data. */
  scheme: (typeof SCHEMES)[number]
  /** Up to 255 bytes for PKCS#7, and 16 MiB otherwise. */
  blockSize: number
}

const ISO_MARKER = 0x80

function check(data: Uint8Array, { scheme, blockSize }: PaddingOptions): void {
  requireBytes('data', data)
  requireKnown('padding scheme', scheme, SCHEMES)
  checkRange('The block size', blockSize, 1, scheme === 'pkcs7' ? 255 : 2 ** 24)
}

/**
 * A copy of the data, filled up to a whole number of blocks.
 *
 * @example
 * pad(message, { scheme: 'iso7816', blockSize: 256 })
 */
export function pad(data: Uint8Array, options: PaddingOptions): Bytes {
  check(data, options)
  const { scheme, blockSize } = options
  const missing = blockSize - (data.length % blockSize)
  const padded = new Uint8Array(data.length + (scheme === 'zero' ? missing % blockSize : missing))
  padded.set(data)
  if (scheme === 'pkcs7') padded.fill(missing, data.length)
  if (scheme === 'iso7816') padded[data.length] = ISO_MARKER
  return padded
}

/** Where the padding starts, or -1. */
function dataLength(padded: Uint8Array, { scheme, blockSize }: PaddingOptions): number {
  if (padded.length % blockSize !== 0) return -1
  if (scheme === 'pkcs7') {
    const count = padded.at(-1) ?? 0
    const valid = count >= 1 && count <= blockSize && padded.subarray(-count).every((byte) => byte === count)
    return valid ? padded.length - count : -1
  }
  const lastBlock = Math.max(padded.length - blockSize, 0)
  let end = padded.length
  while (end > lastBlock + 1 && padded[end - 1] === 0) end--
  if (scheme === 'zero') return end
  return padded[end - 1] === ISO_MARKER ? end - 1 : -1
}

/** Undoes `pad`, or throws `MALFORMED`. Its timing shows the padding, so authenticate the data first. */
export function unpad(padded: Uint8Array, options: PaddingOptions): Bytes {
  check(padded, options)
  const length = dataLength(padded, options)
  if (length < 0) throw new XttpsError('MALFORMED', `The data does not end in valid ${options.scheme} padding.`)
  return new Uint8Array(padded.subarray(0, length))
}
