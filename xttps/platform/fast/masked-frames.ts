import { randomFillSync } from 'node:crypto'
import type { Socket } from 'node:net'
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { release } from '../../../crypto-core/release.ts'

/** Below this, `ws` is as quick. */
const LARGE = 0x10000
/** A final binary frame that is masked, with a length of 64 bits (RFC 6455, 5.2). */
const START = [0x82, 0xff]
/** The header's 14 bytes, after two that align the payload. */
const [SKIPPED, PAYLOAD] = [2, 16]

/**
 * Writes a large message as a client's frame, and says whether it did. `ws` masks a byte at a time, which takes longer
 * than the encryption. It writes each of its own frames at once and whole, so ours never land inside one.
 */
export function writeMasked(
  socket: Pick<Socket, 'write'>,
  message: Bytes,
  written: (error?: Error | null) => void,
): boolean {
  if (message.length < LARGE) return false
  const words = new Int32Array((PAYLOAD + message.length + 3) >> 2)
  const frame = new Uint8Array(words.buffer)
  frame.set(START, SKIPPED)
  new DataView(words.buffer).setUint32(SKIPPED + START.length + 4, message.length)
  randomFillSync(frame, PAYLOAD - 4, 4)
  frame.set(message, PAYLOAD)
  const mask = words[PAYLOAD / 4 - 1] as number
  for (let at = PAYLOAD / 4; at < words.length; at++) (words[at] as number) ^= mask
  socket.write(frame.subarray(SKIPPED, PAYLOAD + message.length), (error) => {
    if (!error) release(frame)
    written(error)
  })
  return true
}
