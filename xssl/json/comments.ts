/** A string is matched so that nothing within it is. One that never closes runs to the end, as does such a comment. */
const COMMENT = /("[^"\\]*(?:\\.[^"\\]*)*"?)|\/\/[^\n\r\v\f\x85\u2028\u2029]*|\/\*.*?\*\/|(\/\*.*)/gs
const TRAILING_COMMA = /("[^"\\]*(?:\\.[^"\\]*)*"?)|,(?=\s*[\]}])(?<![[{,:]\s*,)/gs

/**
 * Turns comments and trailing commas into spaces, so that a mistake keeps its line and column. A comment ends at
 * whatever an editor may show as the end of a line: no rule can look live and be ignored.
 *
 * @example
 * blankComments('[1,] // one') // '[1 ]       '
 */
export function blankComments(text: string): string {
  return text
    .replace(COMMENT, (match, string, unclosed) => string ?? unclosed ?? match.replace(/[^\n]/g, ' '))
    .replace(TRAILING_COMMA, (_, string) => string ?? ' ')
}
