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
  const text = decodeText(input)
  checkSize(text, MAX_EXPORT_BYTES)
  const full = readFullExport(text)
  return full ? mergeFull(core, full) : mergeList(core, readList(text))
}
