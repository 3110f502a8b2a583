// The extensions of the handshake's messages. A peer that does not know them skips them, and loses only time.
import type { PowAlgorithm } from '../../../crypto-core/pow.ts'
import { idOf, nameOf, PROOFS } from './algorithms.ts'
import { Reader } from './reader.ts'
import { Writer } from './writer.ts'

const ExtensionType = {
  /** In HPW: all that HSK would bring, so that the server can skip its challenge. */
  earlyShare: 1,
  /** In HSR, and empty: requests may follow HSF without waiting for the verdict. */
  earlyRequests: 2,
  /** In HSR: the largest chain that the server takes, and so the most to which a client may pad its own. */
  chainLimit: 3,
  /** In a refusing verdict, and empty: no instance ever held the session. */
  neverStored: 4,
  /** In HSR, and echoed in HSF: the key ID of HPR. It tells an instance with another store why it lacks the handshake. */
  keyId: 5,
} as const

type Name = keyof typeof ExtensionType

export function encodeExtensions(values: Partial<Record<Name, Uint8Array>>): Uint8Array {
  const list = new Writer()
  for (const name of Object.keys(ExtensionType) as Name[]) {
    const value = values[name]
    if (value) list.u16(ExtensionType[name]).bytes16(value)
  }
  return list.view()
}

/** The value of the first extension of this type, as a view of the list. */
export function findExtension(list: Uint8Array, name: Name): Uint8Array | undefined {
  const reader = new Reader(list)
  while (reader.remaining > 0) {
    const [type, value] = [reader.u16(), reader.bytes16()]
    if (type === ExtensionType[name]) return value
  }
  return undefined
}

export interface Puzzle {
  algorithm: PowAlgorithm
  bits: number
}

export interface EarlyShare extends Puzzle {
  share: Uint8Array
  time: number
  proof: Uint8Array
}

export function encodeEarlyShare({ share, time, algorithm, bits, proof }: EarlyShare): Uint8Array {
  return new Writer().bytes16(share).u64(time).u8(idOf(PROOFS, algorithm)).u8(bits).bytes8(proof).view()
}

export function decodeEarlyShare(value: Uint8Array): EarlyShare {
  const reader = new Reader(value)
  const early = {
    share: reader.bytes16(),
    time: reader.u64(),
    algorithm: nameOf(PROOFS, reader.u8()),
    bits: reader.u8(),
    proof: reader.bytes8(),
  }
  reader.end()
  return early
}

/** What HSR's extensions allow a client. */
export interface Allowances {
  earlyRequests: boolean
  /** 0 where the server names none. */
  chainLimit: number
}

export function encodeAllowances(chainLimit: number, keyId?: Uint8Array): Uint8Array {
  return encodeExtensions({ earlyRequests: new Uint8Array(0), chainLimit: new Writer(4).u32(chainLimit).view(), keyId })
}

export function decodeAllowances(list: Uint8Array): Allowances {
  const limit = findExtension(list, 'chainLimit')
  return {
    earlyRequests: findExtension(list, 'earlyRequests') !== undefined,
    chainLimit: limit?.length === 4 ? new Reader(limit).u32() : 0,
  }
}
