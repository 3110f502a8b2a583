// `crl export` and `crl merge`, for either kind of file.
import { XttpsError } from '../../../crypto-core/error.ts'
import { checkSize } from '../../json/parse.ts'
import { decodeText } from '../../json/text.ts'
import { readList } from '../../revocation/documents/list.ts'
import type { RevocationList } from '../../revocation/documents/types.ts'
import type { Core } from '../state/core.ts'
import type { ExportOptions, FullExport, MergeResult } from '../types.ts'
import { exportFull } from './full-export.ts'
import { MAX_EXPORT_BYTES, readFullExport } from './full-format.ts'
import { mergeFull } from './full-merge.ts'
import { exportList, mergeList } from './lists.ts'

export function exportFile(core: Core, options: ExportOptions = {}): Promise<RevocationList | FullExport> {
  // A text such as 'false' must not put the names of barred people where a public list was meant.
  if (typeof (options.full ?? false) !== 'boolean') throw new XttpsError('INVALID_ARGUMENT', 'full is true or false.')
  return options.full ? exportFull(core, options) : exportList(core, options)
}

export function mergeFile(core: Core, input: string | Uint8Array): Promise<MergeResult> {
  const file = readExport(input)
  return file.type === 'full-export' ? mergeFull(core, file) : mergeList(core, file)
}

function readExport(input: string | Uint8Array): RevocationList | FullExport {
  try {
    const text = decodeText(input)
    checkSize(text, MAX_EXPORT_BYTES)
    return readFullExport(text) ?? readList(text)
  } catch (cause) {
    if (!(cause instanceof XttpsError) || cause.code !== 'MALFORMED') throw cause
    // The parser's advice is for files that people write. A signed one cannot be mended by hand.
    const message = 'The file was cut short or changed, or is not from `xssl crl export`. Copy or export it again.'
    throw new XttpsError('MALFORMED', message, { cause })
  }
}
