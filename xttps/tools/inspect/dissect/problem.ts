import { ERROR_CODES } from '../../../../crypto-core/error.ts'
import { toText } from '../field-reader.ts'
import { MAX_PROBLEM_BYTES } from '../limits.ts'

const OPENING_BRACE = 0x7b

/** `CODE: detail`, if the body is a problem document as XTTPS servers and gateways write it. */
export function describeProblem(body: Uint8Array): string | undefined {
  if (body[0] !== OPENING_BRACE || body.length > MAX_PROBLEM_BYTES) return undefined
  const text = toText(body)
  if (!text.startsWith('{"type":"about:blank"')) return undefined
  try {
    const { code, detail } = JSON.parse(text)
    const isOurs = typeof code === 'string' && Object.hasOwn(ERROR_CODES, code) && typeof detail === 'string'
    return isOurs ? `${code}: ${detail}` : undefined
  } catch {
    return undefined
  }
}
