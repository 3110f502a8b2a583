import { isFileContent } from '../../../xssl/json/pasted.ts'
import { fileOf } from './data.ts'
import type { FetchFlags, Piece } from './flags.ts'
import { parseField } from './form.ts'

function fileIn(piece: Piece): string | undefined {
  if (piece.option === 'upload-file') return piece.value
  if (piece.option !== 'form' && piece.option !== 'form-string') return fileOf(piece)
  const { from, content } = parseField(piece)
  return from ? content : undefined
}

/** Every file that the command reads, so that the output replaces none of them. */
export function inputsOf(flags: FetchFlags, pieces: readonly Piece[]): (string | undefined)[] {
  const { identity, trust, passwordFile, keylog, crl = [], header = [] } = flags
  const headerFiles = header.filter((given) => given.startsWith('@')).map((given) => given.slice(1))
  const named = [identity, trust].filter((given) => given && !isFileContent(given))
  return [...named, passwordFile, keylog, ...crl, ...headerFiles, ...pieces.map(fileIn)]
}
