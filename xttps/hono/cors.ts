import { XttpsError } from '../../crypto-core/error.ts'
import { decide } from '../../xssl/runtime/callbacks.ts'

/** The origins of the web pages that may use the tunnel: all, some, or those that a function allows. */
export type CorsOption = boolean | string | readonly string[] | ((origin: string) => boolean)

export type AllowsOrigin = (origin: string) => boolean

export function compileCors(option: CorsOption | undefined): AllowsOrigin | undefined {
  if (!option) return undefined
  if (typeof option === 'function') return (origin) => decide('cors', option, origin)
  if (option === true) return () => true
  const origins = [option].flat().map((entry) => {
    if (entry === '*') return entry
    if (typeof entry === 'string' && /^https?:\/\//i.test(entry) && URL.canParse(entry)) return new URL(entry).origin
    throw new XttpsError(
      'INVALID_ARGUMENT',
      `cors takes origins such as https://app.example.test, not ${JSON.stringify(entry)}.`,
    )
  })
  return (origin) => origins.includes(origin) || origins.includes('*')
}

export function corsHeaders(allows: AllowsOrigin, origin: string | undefined): Record<string, string> {
  return origin && allows(origin) ? { vary: 'origin', 'access-control-allow-origin': origin } : { vary: 'origin' }
}

export function preflight(allows: AllowsOrigin, origin: string | undefined): Response {
  const headers = {
    ...corsHeaders(allows, origin),
    'access-control-allow-methods': 'POST',
    'access-control-allow-headers': 'content-type',
    'access-control-max-age': '7200',
  }
  return new Response(null, { status: 204, headers })
}
