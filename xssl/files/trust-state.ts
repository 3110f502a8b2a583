// What a follower has verified, in a file beside the trust file. So that one stays as every release reads it.
import { XttpsError } from '../../crypto-core/error.ts'
import { readCertificate } from '../certificate/certificate.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { printable } from '../json/text.ts'
import type { Lineage } from '../roots/lineage.ts'
import { validate } from '../schemas/generated/trust-state.ts'
import { fileVersion, MAX_FILE_BYTES, readFile } from './read.ts'

export interface TrustState {
  readonly authorities: readonly Lineage[]
  /** Only where the trust file is kept as a copy of another: the identity hashes of the roots that were put in it. */
  readonly copied?: readonly string[] | undefined
}

/** `api.trust.state.json` for `api.trust.json`. */
export function statePathOf(trustFile: string): string {
  return `${trustFile.replace(/\.json$/i, '')}.state.json`
}

export function parseTrustState(content: Uint8Array | string): TrustState {
  const value = parseJson(content, { maxBytes: MAX_FILE_BYTES }) as { version?: unknown } | null
  if (typeof value?.version === 'number' && value.version > 1) {
    throw new XttpsError('UNSUPPORTED', `It has version ${value.version}, and this release reads 1. Upgrade xttps.`)
  }
  const { authorities, copied } = assertShape<TrustState>(validate, value, 'MALFORMED', 'It is damaged')
  const readLineage = ({ roots: [newest, ...older], ...rest }: Lineage): Lineage => ({
    ...rest,
    roots: [readCertificate(newest), ...older.map(readCertificate)],
  })
  return { authorities: authorities.map(readLineage), copied }
}

/** Only a missing file is an empty state. One that cannot be read may know of a retired root. */
export function readTrustState(path: string): TrustState {
  if (fileVersion(path) === 'ENOENT') return { authorities: [] }
  const content = readFile(path)
  try {
    return parseTrustState(content)
  } catch (cause) {
    if (!(cause instanceof XttpsError)) throw cause
    const remedy =
      cause.code === 'UNSUPPORTED' ? '' : " Delete it, and put the authority's root.cert.json in the trust file."
    throw new XttpsError(cause.code, `${printable(path)}: ${cause.message}${remedy}`, { cause })
  }
}

export function formatTrustState(state: TrustState): string {
  return `${JSON.stringify({ type: 'trust-state', version: 1, ...state }, null, 2)}\n`
}
