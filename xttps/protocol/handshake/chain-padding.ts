// White space after a client's chain, so that the length of HSF does not tell one client from another.
const SIZES = [4096, 16_384, 65_536, 131_072]
const SPACE = 0x20

export function padChain(chain: Uint8Array, limit: number): Uint8Array {
  const size = Math.min(SIZES.find((each) => each >= chain.length) ?? 0, limit)
  if (size <= chain.length) return chain
  const padded = new Uint8Array(size).fill(SPACE)
  padded.set(chain)
  return padded
}

/** A chain of only white space must stay invalid, and not become the empty chain of a client without a certificate. */
export function unpadChain(chain: Uint8Array): Uint8Array {
  let end = chain.length
  while (end > 1 && chain[end - 1] === SPACE) end--
  return end === chain.length ? chain : new Uint8Array(chain.subarray(0, end))
}
