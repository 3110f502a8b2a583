// The full export: all that withdraws trust in one authority. It is never served. Its own type and signing context keep
// it from passing for a list.
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { sha3_256 } from '../../../crypto-core/digest.ts'
import { fromBase64Url, toBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Signer, sign, verify } from '../../../crypto-core/signature.ts'
import { decodeKey, identityHash } from '../../certificate/keys.ts'
import { parseTime } from '../../certificate/time.ts'
import { canonicalize } from '../../json/canonical.ts'
import { checkDensity } from '../../json/density.ts'
import { parseJson } from '../../json/parse.ts'
import { assertShape, checkAt } from '../../json/shape.ts'
import { checkList } from '../../revocation/documents/list.ts'
import { asListOrDelta } from '../../revocation/documents/read.ts'
import type { RevocationList } from '../../revocation/documents/types.ts'
import { MAX_LIST_BYTES } from '../../revocation/limits.ts'
import { validate } from '../../schemas/generated/full-export.ts'
import type { FullExport } from '../types.ts'

/** Room for the largest list twice: as entries, and as a signed list. */
export const MAX_EXPORT_BYTES: number = 2 * MAX_LIST_BYTES

const CONTEXT = 'XSSL:rev:export'
const WHAT = 'The full export is damaged'

type Unsigned = Omit<FullExport, 'signature'>

/** A digest is signed, since a key in hardware cannot be sent megabytes. */
function digestOf(unsigned: Unsigned): Bytes {
  return sha3_256(canonicalize(unsigned), CONTEXT)
}

export async function signFullExport(unsigned: Unsigned, signer: Signer): Promise<FullExport> {
  return { ...unsigned, signature: toBase64Url(await sign(signer, digestOf(unsigned), { context: CONTEXT })) }
}

/**
 * The full export in a text, with every signature checked, or nothing where the text is something else. Whether its
 * signer has any say is for the caller to judge.
 */
export function readFullExport(text: string): FullExport | undefined {
  // This spares a long list a second parse.
  if (!text.includes('"full-export"')) return undefined
  checkDensity(text)
  const value = parseJson(text, { maxBytes: MAX_EXPORT_BYTES }) as { type?: unknown; version?: unknown } | null
  if (value?.type !== 'full-export') return undefined
  if (typeof value.version === 'number' && value.version > 1) {
    const message = `The full export has version ${value.version}, and this release reads 1. Upgrade xttps.`
    throw new XttpsError('UNSUPPORTED', message)
  }
  const file = assertShape<FullExport>(validate, value, 'EVIDENCE_INVALID', WHAT)
  if (!checkAt('EVIDENCE_INVALID', WHAT, '/signature', () => isSigned(file))) {
    throw new XttpsError('EVIDENCE_INVALID', 'The full export was altered after it was signed. Use another copy.')
  }
  for (const list of file.lists) checkNested(list)
  return file
}

function isSigned({ signature, ...unsigned }: FullExport): boolean {
  const key = decodeKey(unsigned.issuer_key)
  return (
    identityHash(key) === unsigned.issuer &&
    verify(key, digestOf(unsigned), fromBase64Url(signature), { context: CONTEXT })
  )
}

/** A list will be served as its issuer's, so it stands on that issuer's signature alone. */
function checkNested(value: RevocationList): void {
  const list = asListOrDelta(value)
  if (list.type !== 'revocation-list') throw new XttpsError('EVIDENCE_INVALID', `${WHAT}: it holds a delta.`)
  checkList(list, parseTime(list.this_update))
}
