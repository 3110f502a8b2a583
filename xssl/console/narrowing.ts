// SQL that every match of a search meets, so that few documents have to be parsed. Neither database folds text as
// `fold` does, so each letter of a pattern lists its spellings.
import { once } from '../../crypto-core/once.ts'
import type { Database, Value } from '../authority/store/database.ts'
import { ACCENTS, fold, type SearchText } from '../dashboard/search-text.ts'

/** Adds a value to a statement, and gives its placeholder. */
export type Bind = (value: Value) => string

/** A longer pattern would cost more than it saves. */
const MAX_PATTERN = 32
/** Past this, no letter with a case has more spellings than its capital. */
const LAST_WITH_SPELLINGS = 0x2200
/** What lies between these pieces may be written in another way in JSON. */
const PIECE = /\\|[^\\"=: \p{Cc}\p{Cs}]+/gu

/** By folded letter: the characters outside ASCII that fold to it. */
const spellings = once(() => {
  const table = new Map<string, string>()
  for (let code = 0x80; code <= LAST_WITH_SPELLINGS; code++) {
    const character = String.fromCodePoint(code)
    table.set(fold(character), (table.get(fold(character)) ?? '') + character)
  }
  return table
})

function isAsciiSymbol(character: string): boolean {
  return /^(?![a-z\d])[!-~]$/.test(character)
}

function classOf(character: string): string {
  return `[${character}${character.toUpperCase()}${spellings().get(character) ?? ''}]`
}

function patternOf(pieces: readonly string[], anything: string, spell: (character: string) => string): string {
  return pieces.map((piece) => [...piece].map(spell).join('')).join(anything)
}

/** Counting the characters of bytes takes half the time that `length` of a text does, and works in SQL_ASCII too. */
function exceedsAscii(text: string): string {
  return `octet_length(${text}) > length(textsend(${text}), 'UTF8')`
}

/**
 * For claims that hold more than ASCII. The expression is slow, so an accent in the issuer's name must not bring every
 * row to it. Splitting finds the claims sooner than parsing would, unless metadata has the name `extensions` too.
 */
function spelledInPostgres(pieces: readonly string[], bind: Bind): string {
  // A database in the encoding SQL_ASCII reads a character as several bytes, which the `+` allows for.
  const spell = (character: string): string =>
    `${isAsciiSymbol(character) ? `\\${character}` : `${classOf(character)}+`}[${ACCENTS}]*`
  const part = (number: number): string => `split_part(document, '"extensions":', ${number})`
  const inClaims = `${exceedsAscii('subject')} OR ${exceedsAscii(part(2))} OR ${part(3)} <> ''`
  return `CASE WHEN NOT ${exceedsAscii('document')} THEN false
    WHEN ${inClaims} THEN document ~ ${bind(patternOf(pieces, '.*', spell))} ELSE false END`
}

/** The same for SQLite, whose GLOB is so slow that it gets only the claims. */
function spelledInSqlite(pieces: readonly string[], bind: Bind): string {
  const glob = patternOf(pieces, '*', (character) =>
    isAsciiSymbol(character) ? character.replace(/[*?[]/, '[$&]') : classOf(character),
  )
  const claims = "(subject || json_extract(document, '$.extensions'))"
  return `length(CAST(document AS BLOB)) > length(document) AND length(CAST(${claims} AS BLOB)) > length(${claims})
    AND (${claims} GLOB ${bind(`*${glob}*`)} OR ${claims} GLOB ${bind(`*[${ACCENTS}]*`)})`
}

export function mayMatch({ folded, digits }: SearchText, dialect: Database['kind'], bind: Bind): string {
  const pieces = folded.slice(0, MAX_PATTERN).match(PIECE) ?? []
  const like = patternOf(pieces, '%', (character) => character.replace(/[%_!]/, '!$&'))
  // LIKE is quick, and enough for ASCII. That of SQLite ignores case by itself.
  const document = dialect === 'postgres' ? 'lower(document COLLATE "C")' : 'document'
  const spelled = dialect === 'postgres' ? spelledInPostgres : spelledInSqlite
  const conditions = [`${document} LIKE ${bind(`%${like}%`)} ESCAPE '!'`, `(${spelled(pieces, bind)})`]
  if (digits) conditions.push(...['serial', 'fingerprint'].map((column) => `${column} LIKE ${bind(`${digits}%`)}`))
  return `(${conditions.join(' OR ')})`
}
