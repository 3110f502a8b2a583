import { parseChain } from '../../certificate/chain.ts'
import type { Chain } from '../../certificate/types.ts'
import { countValues } from '../../json/density.ts'
import { decodeText } from '../../json/text.ts'
import { MAX_CACHED_CHAIN_BYTES, MAX_CACHED_CHAINS } from '../limits.ts'
import type { Staples } from './staples.ts'

export interface CachedChain {
  /** Validation remembers the signatures that it has checked on this object. */
  readonly chain: Chain
  /** About the memory that it takes. */
  readonly size: number
  /** The last staples that came with it, under a digest of their bytes and of the policy that chose the entries. */
  stapled?: { readonly key: string; readonly staples: Staples }
}

const BYTES_PER_VALUE = 64

/** Values count as well as bytes: any peer can attach `{},{},…` to its chain, which parses to twenty times its length. */
export function parseForCache(bytes: Uint8Array): CachedChain {
  return { chain: parseChain(bytes), size: bytes.length + BYTES_PER_VALUE * countValues(decodeText(bytes)) }
}

/** Parsed chains by the digest of their exact bytes. It holds no verdict: expiry and revocation are judged each time. */
export class ChainCache {
  /** The least recently used first. */
  readonly #entries = new Map<string, CachedChain>()
  #size = 0

  get(key: string): CachedChain | undefined {
    return this.#entries.get(key)
  }

  keep(key: string, entry: CachedChain): void {
    this.#remove(key)
    this.#entries.set(key, entry)
    this.#size += entry.size
    while (this.#entries.size > MAX_CACHED_CHAINS || this.#size > MAX_CACHED_CHAIN_BYTES) {
      this.#remove(this.#entries.keys().next().value ?? key)
    }
  }

  #remove(key: string): void {
    this.#size -= this.#entries.get(key)?.size ?? 0
    this.#entries.delete(key)
  }
}
