import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { CONFIG_FILE } from '../../authority/state/directory.ts'
import { fingerprint } from '../../certificate/certificate.ts'
import { leafOf } from '../../certificate/chain.ts'
import { addEndorsement, signEndorsement } from '../../certificate/endorsement.ts'
import type { Identity } from '../../certificate/identity.ts'
import { normalizeDigest } from '../../certificate/names.ts'
import type { Attachment, Certificate, Endorsement } from '../../certificate/types.ts'
import { changeAttachments, loadChainFile } from '../../files/chain-file.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { openIdentity } from '../../terminal/identity.ts'
import { printFields } from '../../terminal/layout.ts'
import { print, styled, warn } from '../../terminal/output.ts'
import { claimFields, report, when } from '../report.ts'

interface EndorseOptions extends AuthorityOptions {
  identity?: string
  fingerprint?: string
  validFor?: number
  issuer?: string
}

interface Endorsed {
  endorsement: Endorsement
  /** The endorser's own endorsements, which carry a web of trust one step further. */
  attachments?: readonly Attachment[] | undefined
}

export async function endorse(file: string, options: EndorseOptions): Promise<void> {
  const { leaf } = await loadChainFile(file)
  if (options.fingerprint && normalizeDigest(options.fingerprint) !== fingerprint(leaf)) {
    throw new XttpsError(
      'CERT_UNTRUSTED',
      `${file} has another fingerprint, ${fingerprint(leaf)}. Nothing was endorsed.`,
    )
  }
  const { endorsement, attachments } = options.identity
    ? await asPeer(leaf, options.identity, options)
    : await asAuthority(leaf, options)
  await changeAttachments(file, leaf, (current) => addEndorsement(current, endorsement, attachments).attachments)

  const { subject, issuer, serial, valid_to } = endorsement
  report(options, { file, subject, endorser: issuer, serial, valid_to }, () => {
    print(styled('green', 'Endorsed'), ' ', styled('bold', subject), ` in ${file}`)
    printFields([
      ['Endorser', issuer],
      ['Valid to', when(valid_to)],
      ...claimFields(leaf.extensions),
      ['Identity hash', leaf.identity_hash],
      ['Endorsement', serial],
    ])
  })
}

function asAuthority(leaf: Certificate, options: EndorseOptions): Promise<Endorsed> {
  const { validFor, issuer } = options
  return withAuthority(options, async (authority) => ({
    endorsement: await authority.endorse(leaf, { validFor, issuer }),
    attachments: (await loadChainFile(join(options.ca, 'root.cert.json'))).attachments,
  }))
}

async function asPeer(leaf: Certificate, file: string, options: EndorseOptions): Promise<Endorsed> {
  const endorser = await openIdentity(file, options)
  const recorded = await onRecord(leaf, endorser, options)
  if (recorded) return { endorsement: recorded, attachments: endorser.attachments }
  const { endorsement, clamped } = await signEndorsement(leaf, endorser, { validFor: options.validFor })
  warn(`This endorsement cannot be revoked: ${options.ca} keeps no list for ${file}. See: xssl init --identity`)
  if (clamped && options.validFor)
    warn(`The endorsement ends at ${endorsement.valid_to}, with the endorser's certificate.`)
  return { endorsement, attachments: endorser.attachments }
}

/** Endorses through the directory in `--ca`, if that keeps the peer's list. */
async function onRecord(
  leaf: Certificate,
  identity: Identity,
  options: EndorseOptions,
): Promise<Endorsement | undefined> {
  if (!existsSync(join(options.ca, CONFIG_FILE))) return undefined
  return withAuthority(options, async (authority) => {
    const keeps = (await authority.issuers()).some(
      ({ identityHash }) => identityHash === leafOf(identity).identity_hash,
    )
    return keeps ? authority.endorse(leaf, { identity, validFor: options.validFor }) : undefined
  })
}
