// Base64 as tools wrap it for variables. Signed formats have the strict decoders of crypto-core.

/** No identity or policy is longer. */
const MAX_LENGTH = 1_048_576

/** The bytes that digits of either alphabet stand for, one to a character. */
export function decodeBase64(digits: string): string {
  const whole = digits.length % 4 === 1 ? digits.slice(0, -1) : digits
  return atob(whole.replaceAll('-', '+').replaceAll('_', '/'))
}

/** The file within, if the text is JSON or PEM in base64. */
export function fileInBase64(text: string): Uint8Array | undefined {
  const digits = text.length > MAX_LENGTH ? '' : /^([\w+/-]{16,})={0,2}$/.exec(text.replace(/\\[nr]|\s/g, ''))?.[1]
  const file = decodeBase64(digits ?? '')
  // Without its zeros and its byte-order mark, UTF-16 reads as ASCII does.
  const isFile = /^(?:\[?\{["/]|\/[/*].*"version"|-----)/.test(file.replace(/[\0\s\xef\xbb\xbf\xfe\xff]/g, ''))
  return isFile ? Uint8Array.from(file, (byte) => byte.charCodeAt(0)) : undefined
}
