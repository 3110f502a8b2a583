// An authority's numbered statement of its current roots. docs/design/formats.md gives the format.
import type { Bytes } from '../../crypto-core/bytes.ts'
import { sha3_256 } from '../../crypto-core/digest.ts'
import { fromBase64Url, toBase64Url, toHex } from '../../crypto-core/encoding.ts'
import { type Signer, sign, verify } from '../../crypto-core/signature.ts'
import { publicKeyOf, readCertificate } from '../certificate/certificate.ts'
import type { Certificate } from '../certificate/types.ts'
import { canonicalize } from '../json/canonical.ts'
import { assertShape, checkAt } from '../json/shape.ts'
import { validate } from '../schemas/generated/root-statements.ts'

export interface RootStatement {
  type: 'root-statement'
  version: 1
  number: number
  /** The digest of the statement before. The first has none. */
  previous?: string
  /** The only root that a statement can add. */
  newest: Certificate
  /** The identity hashes of the other current roots. */
  others: string[]
  /** By `newest`. */
  signature?: string
  /** By the newest root of the statement before, where that is another. */
  handover?: string
}

/** How much of its history an authority keeps and serves. */
export const STATEMENT_LIMITS = { count: 128, bytes: 1024 * 1024 } as const

const CONTEXT = 'XSSL:roots:statement'
const WHAT = 'The root statements are malformed'

/** Checks the form alone. Whose signatures count depends on whom the reader trusts. */
export function readStatements(value: unknown): RootStatement[] {
  return assertShape<RootStatement[]>(validate, value, 'EVIDENCE_INVALID', WHAT).map((statement, index) =>
    checkAt('EVIDENCE_INVALID', WHAT, `/${index}`, () => {
      for (const text of [statement.signature, statement.handover]) fromBase64Url(text ?? '')
      return { ...statement, newest: readCertificate(statement.newest) }
    }),
  )
}

/** It leaves the signatures out, so one can be added once its key is at hand. */
function signedBytes({ signature: _, handover: __, ...body }: RootStatement): Bytes {
  return sha3_256(canonicalize(body), CONTEXT)
}

export function digestOf(statement: RootStatement): string {
  return toHex(signedBytes(statement))
}

export async function signStatement(statement: RootStatement, signer: Signer): Promise<string> {
  return toBase64Url(await sign(signer, signedBytes(statement), { context: CONTEXT }))
}

export function isSignedByRoot(statement: RootStatement, root: Certificate): boolean {
  const signature = root.identity_hash === statement.newest.identity_hash ? statement.signature : statement.handover
  return (
    signature !== undefined &&
    verify(publicKeyOf(root), signedBytes(statement), fromBase64Url(signature), { context: CONTEXT })
  )
}

/** Whether a statement is the very next after the one with this number and digest. */
export function comesAfter(statement: RootStatement, last: { number: number; digest: string }): boolean {
  return statement.number === last.number + 1 && statement.previous === last.digest
}

export function rootsIn({ newest, others }: RootStatement): string[] {
  return [newest.identity_hash, ...others]
}
