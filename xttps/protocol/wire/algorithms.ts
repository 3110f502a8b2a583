import type { AeadAlgorithm } from '../../../crypto-core/aead.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Group } from '../../../crypto-core/key-exchange.ts'
import type { PowAlgorithm } from '../../../crypto-core/pow.ts'
import type { SignatureAlgorithm } from '../../../crypto-core/signature.ts'

// An algorithm's number on the wire is its place in its list, counted from 1. New ones go at the end.
export const GROUPS: readonly Group[] = ['x25519-mlkem768', 'x25519', 'p256']
export const AEADS: readonly AeadAlgorithm[] = ['aes-256-gcm', 'chacha20-poly1305']
export const SIGNATURES: readonly SignatureAlgorithm[] = ['ed25519', 'ecdsa-p256', 'ml-dsa-65']
export const PROOFS: readonly PowAlgorithm[] = ['hashcash', 'sha2bday']

export function idOf<Name>(list: readonly Name[], name: Name): number {
  return list.indexOf(name) + 1
}

export function nameOf<Name>(list: readonly Name[], id: number): Name {
  const name = list[id - 1]
  if (name !== undefined) return name
  throw new XttpsError('NEGOTIATION_FAILED', `The peer chose algorithm ${id}, which is none of ${list.join(', ')}.`)
}

/** The known algorithms among those offered. Unknown ones may come from a later release, and are passed over. */
export function namesOf<Name>(list: readonly Name[], ids: Uint8Array): Name[] {
  const names: Name[] = []
  for (const id of ids) if (id >= 1 && id <= list.length) names.push(list[id - 1] as Name)
  return names
}
