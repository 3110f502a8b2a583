import { isEndorsement } from '../../certificate/endorsement-format.ts'
import { detectKind } from '../../certificate/file-kind.ts'
import { decodeKey, identityHash } from '../../certificate/keys.ts'
import { parseRequest } from '../../certificate/request.ts'
import type { Attachment } from '../../certificate/types.ts'
import { isProtected, parseChainFile } from '../../files/chain-file.ts'
import { parseTrustFile } from '../../files/load.ts'
import { parseFile } from '../../files/read.ts'
import { checkpointDigest, parseCheckpoint } from '../../log/checkpoint.ts'
import { readList } from '../../revocation/documents/list.ts'
import { MAX_LIST_BYTES } from '../../revocation/limits.ts'
import { printFields } from '../../terminal/layout.ts'
import { print, styled } from '../../terminal/output.ts'
import { warnOfUnknownAttachments } from '../cautions.ts'
import { checkpointFields } from '../checkpoint.ts'
import { certificateFields, claimFields, type Field, report, summarize, when } from '../report.ts'

interface Description {
  value: object
  /** Blocks of fields, for people. */
  blocks: Field[][]
}

export async function inspect(file: string, options: { json?: boolean }): Promise<void> {
  const { value, blocks } = await parseFile(file, (bytes) => describe(bytes, file), MAX_LIST_BYTES)
  report(options, value, () => {
    for (const [index, block] of blocks.entries()) {
      if (index > 0) print()
      printFields(block)
    }
  })
}

function describe(bytes: Uint8Array, file: string): Description {
  switch (detectKind(bytes)) {
    case 'request':
      return describeRequest(bytes)
    case 'revocation-list':
      return describeList(bytes)
    case 'checkpoint': {
      const checkpoint = parseCheckpoint(bytes)
      const value = { kind: 'checkpoint', ...checkpoint, digest: checkpointDigest(checkpoint) }
      return { value, blocks: [checkpointFields(checkpoint)] }
    }
    case 'policy': {
      const { digest, roots } = parseTrustFile(bytes, file)
      const value = { kind: 'policy', digest, roots: roots.map(summarize) }
      return { value, blocks: [[['Trust policy', digest]], ...roots.map(certificateFields)] }
    }
    default:
      return describeChainFile(bytes)
  }
}

function describeChainFile(bytes: Uint8Array): Description {
  const { leaf, chain, attachments, privateKey } = parseChainFile(bytes)
  warnOfUnknownAttachments({ chain, attachments })
  const locked = privateKey === undefined ? undefined : isProtected(privateKey)
  const key: Field = ['Private key', privateKey && (locked ? 'present, with a password' : 'present, with no password')]
  return {
    value: {
      kind: privateKey ? 'identity' : 'certificate',
      ...summarize(leaf),
      protected: locked,
      chain: chain.map(summarize),
      attachments,
    },
    blocks: [
      [...certificateFields(leaf), key],
      ...chain.slice(1).map(certificateFields),
      ...attachments.map(attachmentFields),
    ],
  }
}

function attachmentFields(attachment: Attachment): Field[] {
  if (!isEndorsement(attachment)) return [['Attachment', attachment.type]]
  return [
    ['Endorsement of', attachment.subject],
    ['Endorser', attachment.issuer],
    ['Valid to', when(attachment.valid_to)],
    ['Serial', attachment.serial],
  ]
}

function describeRequest(bytes: Uint8Array): Description {
  const { subject, public_key, extensions } = parseRequest(bytes)
  const { algorithm } = public_key
  const hash = identityHash(decodeKey(public_key))
  return {
    value: { ...extensions, kind: 'request', subject, algorithm, identity_hash: hash },
    blocks: [
      [
        ['Request for', styled('bold', subject)],
        ...claimFields(extensions),
        ['Algorithm', algorithm],
        ['Identity hash', hash],
      ],
    ],
  }
}

function describeList(bytes: Uint8Array): Description {
  const { issuer, number, this_update, next_update, entries } = readList(bytes)
  const heading: Field[] = [
    ['List of', issuer],
    ['Number', String(number)],
    ['Signed', when(this_update)],
    ['Good until', when(next_update)],
    ['Entries', String(entries.length)],
  ]
  const lines = entries.map(({ serial, time, reason }): Field => [serial, `${time}  ${reason}`])
  return {
    value: { kind: 'revocation-list', issuer, number, this_update, next_update, entries },
    blocks: lines.length > 0 ? [heading, lines] : [heading],
  }
}
