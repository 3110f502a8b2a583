import { type Bytes, concatAll } from '../../../crypto-core/bytes.ts'
import { release } from '../../../crypto-core/release.ts'

/** Frees parts that have been sent or copied. */
export function releaseParts(parts: readonly Uint8Array[]): void {
  for (const part of parts) release(part as Bytes)
}

/** Joins the parts of sealed records into one buffer, and frees them. */
export function joinParts(parts: readonly Uint8Array[]): Bytes {
  const joined = concatAll(parts)
  releaseParts(parts)
  return joined
}
