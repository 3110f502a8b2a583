import { quote } from './text.ts'

/** What may come next, as the first characters of tokens; 0 stands for a number or literal. */
const VALUE = '"{[0'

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

function describe(text: string, at: number, mistake: string): string {
  let line = 1
  let lineStart = 0
  for (let end = text.indexOf('\n'); end !== -1 && end < at; end = text.indexOf('\n', end + 1)) {
    line++
    lineStart = end + 1
  }
  return `The JSON ${mistake} at line ${line}, column ${at - lineStart + 1}. Correct it there.`
}

function findMistake(text: string): [at: number, mistake: string] {
  const token = /[ \t\r\n]*([{}[\]:,"]|true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|)/y
  const open: (Set<string> | undefined)[] = []
  let expected = VALUE
  for (;;) {
    const found = token.exec(text)?.[1] ?? ''
    const at = token.lastIndex - found.length
    if (at >= text.length) return [at, 'ends too early']
    const kind = /^[-\w]/.test(found) ? '0' : found
    if (kind === '' || !expected.includes(kind)) return [at, 'has a syntax error']

    const names = open.at(-1)
    if (kind === '"') {
      token.lastIndex = endOfString(text, at)
      const value = readString(text.slice(at, token.lastIndex))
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
  // Lines are counted here, once. Called from several exits of the loop, V8 moves that search into the loop itself.
  return describe(text, ...findMistake(text))
}
