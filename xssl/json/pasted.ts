// Identities and policies as they arrive in variables.
import { fileInBase64 } from './base64.ts'
import { decodeText } from './text.ts'

/** Some loaders of `.env` files leave the quotes on. */
function unquoted(text: string): string {
  return /^(['"])(.*)\1$/s.exec(text.trim())?.[2] ?? text
}

/** The text of a file, out of the quotes and the base64 that it may have been put in. */
export function unwrap(input: Uint8Array | string): string {
  const text = unquoted(decodeText(input))
  return decodeText(fileInBase64(text) ?? text)
}

/** Whether a variable holds a JSON file, and not the path of one. */
export function isFileContent(value: string): boolean {
  const text = unquoted(value)
  return /^\s*(?:\[?(?:\s|\\[nr])*\{(?:\s|\\[nr])*\\?["/]|\/\*|\/\/.*\n)/.test(text) || fileInBase64(text) !== undefined
}
