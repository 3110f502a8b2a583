import { type Bytes, utf8 } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { deepFreeze } from '../json/canonical.ts'
import { checkSize } from '../json/parse.ts'
import { adoptCertificate } from './certificate.ts'
import { adoptEndorsement, isEndorsement } from './endorsement-format.ts'
import { readDocument } from './file-kind.ts'
import { CHAIN_LIMITS } from './limits.ts'
import type { Attachment, Certificate, Chain, ChainLike } from './types.ts'

export interface ChainLimits {
  /** 8 by default. */
  maxCertificates?: number | undefined
  /** 128 KiB by default. A file may be eight times larger, for indentation and UTF-16, if its content fits. */
  maxBytes?: number | undefined
}

const checked = /* @__PURE__ */ new WeakSet<ChainLike>()

/** Whether an item of a chain is an attachment and not a certificate. */
export function isAttachment(item: unknown): item is Attachment {
  return typeof (item as Attachment | null)?.type === 'string'
}

function limit(count: number, most: number, what: string): void {
  if (count > most) throw new XttpsError('LIMIT_EXCEEDED', `The chain holds more than ${most} ${what}. Remove some.`)
}

/** Checks and freezes the items of a chain that the caller alone holds. */
export function adoptChain(value: unknown, limits: ChainLimits = {}): Chain {
  const items: unknown[] = Array.isArray(value) ? value : [value]
  const attachments = items.filter(isAttachment)
  const certificates = items.filter((item) => !isAttachment(item))
  limit(certificates.length, limits.maxCertificates ?? CHAIN_LIMITS.maxCertificates, 'certificates')
  limit(attachments.length, CHAIN_LIMITS.maxAttachments, 'attachments')
  checkSize(utf8(JSON.stringify(items)), limits.maxBytes ?? CHAIN_LIMITS.maxBytes)
  if (certificates.length === 0) throw new XttpsError('CERT_MALFORMED', 'The chain holds no certificate. Issue one.')

  const chain = certificates.map((item, index) => adoptCertificate(item, `Certificate ${index + 1} is malformed`))
  for (const attachment of attachments) if (isEndorsement(attachment)) adoptEndorsement(attachment)
  const result = deepFreeze({ chain, attachments })
  checked.add(result)
  return result
}

/**
 * Reads a certificate file, or what a peer presented. It checks the format only: `Verifier` decides on trust.
 *
 * @example
 * const { chain, attachments } = parseChain(await readFile('api.cert.json'))
 */
export function parseChain(input: Uint8Array | string | object, limits: ChainLimits = {}): Chain {
  const value = readDocument(input, {
    kinds: ['certificate'],
    wanted: 'a certificate file (NAME.cert.json)',
    code: 'CERT_MALFORMED',
    maxBytes: 8 * (limits.maxBytes ?? CHAIN_LIMITS.maxBytes),
  })
  return adoptChain(value, limits)
}

/** The items of a chain as files and handshakes list them. */
export function itemsOf({ chain, attachments = [] }: ChainLike): (Certificate | Attachment)[] {
  return [...chain, ...attachments]
}

/** The chain itself if it was checked before, and otherwise a checked copy. */
export function readChain(chain: ChainLike): Chain {
  return checked.has(chain) ? (chain as Chain) : parseChain(itemsOf(chain))
}

/** The certificate that a chain is about. */
export function leafOf({ chain }: ChainLike): Certificate {
  if (chain[0]) return chain[0]
  throw new XttpsError('CERT_MALFORMED', 'The chain holds no certificate. Issue one.')
}

/**
 * A chain with its attachments as compact JSON, which is what a handshake carries.
 *
 * @example
 * await verifier.verify(encodeChain(identity), { trust })
 */
export function encodeChain(chain: ChainLike): Bytes {
  return utf8(JSON.stringify(itemsOf(chain)))
}

/** The text of a certificate file. */
export function formatChain(chain: ChainLike): string {
  return `${JSON.stringify(itemsOf(chain), null, 2)}\n`
}
