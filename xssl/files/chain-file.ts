import { XttpsError } from '../../crypto-core/error.ts'
import { fingerprint } from '../certificate/certificate.ts'
import { formatChain, leafOf, parseChain } from '../certificate/chain.ts'
import { detectKind } from '../certificate/file-kind.ts'
import { formatIdentityFile, readIdentityFile } from '../certificate/identity.ts'
import type { Attachment, Certificate, Chain } from '../certificate/types.ts'
import { printable } from '../json/text.ts'
import { withLock } from './lock.ts'
import { parseFile, readFile } from './read.ts'
import { updateFile } from './write.ts'

/** What a certificate file or an identity file holds. The key stays as it is stored, so no password is needed. */
export interface ChainFile extends Chain {
  readonly leaf: Certificate
  readonly privateKey?: string | undefined
}

export function parseChainFile(bytes: Uint8Array): ChainFile {
  const content = detectKind(bytes) === 'identity' ? readIdentityFile(bytes) : parseChain(bytes)
  return { ...content, leaf: leafOf(content) }
}

export function loadChainFile(path: string): Promise<ChainFile> {
  return parseFile(path, parseChainFile)
}

/**
 * Changes a certificate or identity file in place. The file is read again under a lock, so an endorsement and a
 * renewal that arrive together both count. `change` gives undefined to leave the file alone.
 */
export function updateChainFile(
  path: string,
  change: (current: ChainFile) => (Chain & { privateKey?: string | undefined }) | undefined,
): Promise<void> {
  return withLock(path, () => {
    const current = parseChainFile(readFile(path))
    const changed = change(current)
    if (!changed) return
    const { chain, attachments, privateKey = current.privateKey } = changed
    const text = privateKey
      ? formatIdentityFile({ chain, attachments, privateKey })
      : formatChain({ chain, attachments })
    // What could not be read back, because it grew past a limit say, must not replace what can.
    parseChainFile(Buffer.from(text))
    updateFile(path, text)
  })
}

/** Changes the evidence that travels with `leaf`, provided that the file still holds that certificate. */
export function changeAttachments(
  path: string,
  leaf: Certificate,
  change: (current: ChainFile) => readonly Attachment[],
): Promise<void> {
  return updateChainFile(path, (current) => {
    if (fingerprint(current.leaf) !== fingerprint(leaf)) throw changedMeanwhile(path)
    return { chain: current.chain, attachments: change(current) }
  })
}

export function changedMeanwhile(path: string): XttpsError {
  return new XttpsError('FILE_ERROR', `Something else changed ${printable(path)} in the meantime. Try again.`)
}

export function isProtected(privateKey: string): boolean {
  return privateKey.includes('BEGIN ENCRYPTED PRIVATE KEY')
}
