import { fileInBase64 } from './base64.ts'
import { quote } from './text.ts'

type Mistake = [what: string, remedy?: string]

/** What may come next, as the first characters of tokens; 0 stands for a number or literal. */
const VALUE = '"{[0'

const IN_BASE64 = 'A variable keeps a file whole in base64.'

/** The usual slips, by the text that the mistake starts with. */
const SLIPS: readonly (readonly [RegExp, ...Mistake])[] = [
  [/^\/\*(?!.*\*\/)/s, 'has a comment that never ends'],
  [/^\/[/*]/, 'has a comment', 'Only trust policies may have them.'],
  [/^```/, 'has a Markdown fence', 'Remove it.'],
  [/^#/, 'has a # comment', 'Trust policies take // and /* */.'],
  [/^\\[nrt"]/, 'has an escape, such as \\n, outside a string', `Undo the escaping. ${IN_BASE64}`],
  [/^['\u2018-\u201f]/, 'has a single or curly quote', 'Use straight double quotes.'],
  [/^[\s\p{Cf}]/u, 'has an invisible character', 'Remove it.'],
]

function endOfString(text: string, start: number): number {
  let at = start + 1
  while (at < text.length && text[at] !== '"') at += text[at] === '\\' ? 2 : 1
  return at + 1
}

function readString(token: string): string | undefined {
  try {
    return JSON.parse(token)
  } catch {
    return undefined
  }
}

function describe(text: string, at: number, ...[what, remedy = 'Correct it there.']: Mistake): string {
  let line = 1
  let lineStart = 0
  for (let end = text.indexOf('\n'); end !== -1 && end < at; end = text.indexOf('\n', end + 1)) {
    line++
    lineStart = end + 1
  }
  return `The JSON ${what} at line ${line}, column ${at - lineStart + 1}. ${remedy}`
}

function nameSlip(text: string, at: number, expected: string): Mistake {
  const rest = text.slice(at)
  if (expected === '' && /^\s*[[{]/.test(rest)) {
    return ['has a second document', 'Files cannot be joined: list several roots in a trust policy.']
  }
  if (/^[\]}]/.test(rest) && text.slice(0, at).trimEnd().endsWith(','))
    return ['has a comma too many before the bracket']
  if (expected.startsWith(',') && /^["[{]/.test(rest)) return ['lacks a comma']
  const [, ...slip] = SLIPS.find(([start]) => start.test(rest)) ?? [undefined, 'has a syntax error']
  return slip
}

function findMistake(text: string): [at: number, ...Mistake] {
  const token = /[ \t\r\n]*([{}[\]:,"]|true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|)/y
  const open: (Set<string> | undefined)[] = []
  let expected = VALUE
  for (;;) {
    const found = token.exec(text)?.[1] ?? ''
    const at = token.lastIndex - found.length
    if (at >= text.length) return [at, 'ends too early']
    const kind = /^[-\w]/.test(found) ? '0' : found
    if (kind === '' || !expected.includes(kind)) return [at, ...nameSlip(text, at, expected)]

    const names = open.at(-1)
    if (kind === '"') {
      token.lastIndex = endOfString(text, at)
      const string = text.slice(at, token.lastIndex)
      const value = readString(string)
      if (value === undefined && /^"-----.*[\r\n]/.test(string)) {
        return [at, 'has a key whose \\n escapes became line breaks', IN_BASE64]
      }
      if (value === undefined) return [at, 'has a broken string']
      if (names && !expected.startsWith(VALUE)) {
        if (names.has(value)) return [at, `repeats the member ${quote(value)}`]
        names.add(value)
        expected = ':'
        continue
      }
    }
    if (kind === '{' || kind === '[') {
      open.push(kind === '{' ? new Set() : undefined)
      expected = kind === '{' ? '"}' : `${VALUE}]`
    } else if (kind === ':' || kind === ',') {
      expected = kind === ',' && names ? '"' : VALUE
    } else {
      if (kind === '}' || kind === ']') open.pop()
      expected = open.length === 0 ? '' : open.at(-1) ? ',}' : ',]'
    }
  }
}

/** Says where JSON that is known to be wrong first goes wrong. It only words the refusal and never decides it. */
export function locateMistake(text: string): string {
  if (text.trim() === '') return 'The input is empty.'
  if (fileInBase64(text)) return 'The input is in base64. Decode it first.'
  // Lines are counted here, once. Called from several exits of the loop, V8 moves that search into the loop itself.
  return describe(text, ...findMistake(text))
}
