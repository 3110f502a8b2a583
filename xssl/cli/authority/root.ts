import { join } from 'node:path'
import type { SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import { type AuthorityOptions, signerIn, withAuthority } from '../../terminal/authority.ts'
import { note, print, styled, warn } from '../../terminal/output.ts'
import { report, reportIssued, summarize } from '../report.ts'

interface RotateFlags extends AuthorityOptions {
  name?: string
  algorithm?: SignatureAlgorithm
  newSigner?: string
  validFor?: number
  crossSign: boolean
}

export async function rotate(options: RotateFlags): Promise<void> {
  const signer = await signerIn(options.newSigner)
  const { name, algorithm, validFor } = options
  // Left undecided, the authority cross-signs wherever the old root still can.
  const crossSign = options.crossSign ? undefined : false
  const issued = await withAuthority(options, (authority) =>
    authority.rotateRoot({ name, algorithm, signer, validFor, crossSign }),
  )
  const trust = join(options.ca, 'root.cert.json')
  issued.warnings.forEach(warn)
  if (options.signer && !signer) warn("The new root's key is a file in keys/. --new-signer would keep it in hardware.")
  reportIssued(options, 'Rotated to', issued.certificate, { trust })
  const hash = issued.certificate.identity_hash
  note(`Where an access rule or requirePeer names the old root, add the new one's identity hash now: ${hash}`)
  note(
    `Next: take a new backup, give ${trust} to every peer that does not follow, renew their certificates, then run \`xssl root retire\`.`,
  )
}

export async function retire(options: AuthorityOptions & { issuer?: string; force?: boolean }): Promise<void> {
  const { issuer, force } = options
  const root = await withAuthority(options, (authority) => authority.retireRoot({ issuer, force }))
  report(options, summarize(root), () => print(styled('green', 'Retired'), ` ${root.subject} (serial ${root.serial})`))
  note(
    `Next: give ${join(options.ca, 'root.cert.json')} to every peer that does not follow. Until then they still trust the old root.`,
  )
  note('An intermediate in another directory learns of this by merging the file of `xssl crl export --full`.')
}

export async function announce(options: AuthorityOptions): Promise<void> {
  const result = await withAuthority(options, (authority) => authority.announceRoots())
  report(options, result, () => print(styled('green', 'Announced'), ` the current roots in statement ${result.number}`))
}
