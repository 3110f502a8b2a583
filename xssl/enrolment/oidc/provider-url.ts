import { XttpsError } from '../../../crypto-core/error.ts'
import { quote } from '../../json/text.ts'

export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127\.\d+\.\d+\.\d+|\[::1\])$/.test(hostname)
}

/** One of a provider's URLs. Only a provider that is itself on loopback may name loopback, or plain HTTP there. */
export function providerUrl(text: unknown, issuer: unknown = text): URL {
  const url = typeof text === 'string' && URL.canParse(text) ? new URL(text) : undefined
  if (url && !url.username && !url.password) {
    const isLocal = isLoopback(url) && isLoopback(new URL(issuer as string))
    if (isLoopback(url) ? isLocal && /^https?:$/.test(url.protocol) : url.protocol === 'https:') return url
  }
  const rule = "A provider's URLs are https, or http for one on loopback, without credentials."
  // Where the scheme is missing, a parser sees no password before the "@".
  const named = String(text).includes('@') ? 'The URL' : quote(String(text))
  throw new XttpsError('INVALID_ARGUMENT', `${named} cannot be used. ${rule}`)
}
