// The content of -d and its relatives, as curl builds it.
import { concat, utf8 } from '../../../crypto-core/bytes.ts'
import type { Piece } from './command.ts'
import { measureSource, readSource, type Source } from './sources.ts'

const LINE_ENDINGS = [0x0a, 0x0d]

/** Percent-encodes the bytes that a pattern matches, each read as one Latin-1 character. */
export function escapeBytes(bytes: Uint8Array, pattern: RegExp): string {
  const encode = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
  return Buffer.from(bytes).toString('latin1').replace(pattern, encode)
}

/** CONTENT, =CONTENT, NAME=CONTENT, @FILE or NAME@FILE. */
async function urlEncoded(value: string): Promise<Uint8Array> {
  const at = value.includes('=') ? value.indexOf('=') : value.indexOf('@')
  const rest = value.slice(at + 1)
  const content = value[at] === '@' ? await readSource(rest) : utf8(rest)
  const encoded = escapeBytes(content, /[^\w.~ -]/g).replaceAll(' ', '+')
  return utf8(at > 0 ? `${value.slice(0, at)}=${encoded}` : encoded)
}

async function sourceOf({ option, value }: Piece, read: (path: string) => Promise<Source>): Promise<Source> {
  if (option === 'data-urlencode') return urlEncoded(value)
  if (option === 'data-raw' || !value.startsWith('@')) return utf8(value)
  if (option !== 'data') return read(value.slice(1))
  return (await readSource(value.slice(1))).filter((byte) => !LINE_ENDINGS.includes(byte))
}

/** Pieces are joined by `&`, except those of JSON. */
export async function encodeData(pieces: readonly Piece[], read = measureSource): Promise<Source[]> {
  const sources: Source[] = []
  for (const piece of pieces) {
    if (piece.option !== 'json' && sources.some(({ length }) => length !== 0)) sources.push(utf8('&'))
    sources.push(await sourceOf(piece, read))
  }
  return sources
}

export async function encodeQuery(pieces: readonly Piece[]): Promise<string> {
  const sources = await encodeData(pieces, readSource)
  return escapeBytes(concat(...sources.filter((source) => source instanceof Uint8Array)), /[^!"$-~]/g)
}
