import { viewOf } from '../../../crypto-core/bytes.ts'

const [LENGTH_BITS, TWO_MORE, EIGHT_MORE] = [0x7f, 126, 127]

/** `turn` says which of the key's four bytes comes first. */
function unmask(payload: Uint8Array, key: Uint8Array, turn: number): void {
  const keyByte = (at: number): number => key[(turn + at) & 3] as number
  const word = keyByte(0) | (keyByte(1) << 8) | (keyByte(2) << 16) | (keyByte(3) << 24)
  const view = viewOf(payload)
  const whole = payload.length & ~3
  for (let at = 0; at < whole; at += 4) view.setInt32(at, view.getInt32(at, true) ^ word, true)
  for (let at = whole; at < payload.length; at++) view.setUint8(at, view.getUint8(at) ^ keyByte(at))
}

/**
 * Gives a function that rewrites the chunks of a client's WebSocket frames (RFC 6455, 5.2), in place, to the same frames
 * under a mask of zero. `ws` skips such a mask, and would remove any other a byte at a time. It still judges every frame.
 */
export function unmasking(): (chunk: Uint8Array) => void {
  const header = new Uint8Array(14)
  const fields = new DataView(header.buffer)
  let key = header
  let [filled, length, done] = [0, 0, 0]

  function takeHeaderByte(chunk: Uint8Array, at: number): void {
    header[filled++] = chunk[at] as number
    const short = fields.getUint8(1) & LENGTH_BITS
    const keyAt = short === EIGHT_MORE ? 10 : short === TWO_MORE ? 4 : 2
    if (filled > keyAt) chunk[at] = 0
    if (filled < keyAt + 4) return
    key = header.slice(keyAt, filled)
    length = short === EIGHT_MORE ? Number(fields.getBigUint64(2)) : short === TWO_MORE ? fields.getUint16(2) : short
    filled = done = 0
  }

  return (chunk) => {
    for (let at = 0; at < chunk.length; ) {
      const count = Math.min(length - done, chunk.length - at)
      if (count === 0) takeHeaderByte(chunk, at)
      else unmask(chunk.subarray(at, at + count), key, done)
      done += count
      at += count || 1
    }
  }
}
