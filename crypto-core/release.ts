import { backend } from '#backend'
import type { Bytes } from './bytes.ts'

/** Below this, freeing early costs more than it saves. */
const MIN_LENGTH = 8192

/**
 * Frees a large buffer now instead of at the next collection. The next one then reuses warm memory, which makes
 * bulk encryption on Node several times faster. The caller must own the bytes, and be done with every view of them:
 * they may all become empty.
 */
export function release(bytes: Bytes): void {
  if (bytes.length >= MIN_LENGTH && bytes.length === bytes.buffer.byteLength) backend.release(bytes.buffer)
}
