import type { Context } from 'hono'
import { deleteCookie, getCookie, setCookie } from 'hono/cookie'
import { checkChoice, checkNames, checkRange } from '../../crypto-core/arguments.ts'
import { utf8 } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { type CookieBinding, openCookie, sealCookie } from './cookie-seal.ts'
import { getPeer } from './peer.ts'

type Secret = string | Uint8Array

export interface SealedCookieOptions {
  /** 32 random bytes or more. To rotate it, give a list: the first seals, and any of them opens. Unset, it is an error. */
  secret: Secret | readonly Secret[] | undefined
  /** With `'peer'`, the default, a cookie opens only for the key that it was given to. With `'none'`, for any bearer. */
  bind?: 'peer' | 'none'
}

export interface SealedCookieAttributes {
  /** Milliseconds until the server stops accepting the value: a day by default, 400 days at most. */
  lifetime?: number
  /** `/` by default. */
  path?: string
  domain?: string
  /** `Lax` by default. */
  sameSite?: 'Strict' | 'Lax' | 'None'
}

export interface SealedCookies {
  /** Seals a JSON value into a `Secure`, `HttpOnly` cookie of the response. */
  set(c: Context, name: string, value: unknown, attributes?: SealedCookieAttributes): void
  /** Undefined for a cookie that is missing, expired, altered, renamed or another peer's. */
  get<Value = unknown>(c: Context, name: string): Value | undefined
  /** Asks the client to forget a cookie. A copy that it keeps stays good until it expires. */
  delete(c: Context, name: string, attributes?: Pick<SealedCookieAttributes, 'path' | 'domain'>): void
}

const DAY = 86_400_000
const MIN_SECRET = 32
const MAX_SECRETS = 8
/** Clients drop a cookie whose name and value are longer together. */
const MAX_COOKIE = 4096

function readSecrets(option: SealedCookieOptions['secret']): Uint8Array[] {
  const given: unknown[] = Array.isArray(option) ? option : [option]
  checkRange('The number of secrets', given.length, 1, MAX_SECRETS)
  return given.map((secret) => {
    const bytes = typeof secret === 'string' ? utf8(secret) : secret
    if (bytes instanceof Uint8Array && bytes.length >= MIN_SECRET) return new Uint8Array(bytes)
    throw new XttpsError('INVALID_ARGUMENT', `A cookie secret must be a string or bytes, ${MIN_SECRET} or more.`)
  })
}

/** Hono and `JSON` refuse a bad name, attribute or value with errors of their own. */
function writing<T>(write: () => T): T {
  try {
    return write()
  } catch (cause) {
    throw asError(cause, 'INVALID_ARGUMENT', 'The cookie cannot be written')
  }
}

/**
 * Cookies that the client stores, but can neither read nor change.
 *
 * @example
 * const cookies = sealedCookies({ secret: process.env.COOKIE_SECRET })
 * app.post('/cart', (c) => {
 *   cookies.set(c, 'cart', [...(cookies.get<string[]>(c, 'cart') ?? []), 'tea'], { lifetime: 3_600_000 })
 *   return c.body(null, 204)
 * })
 */
export function sealedCookies(options: SealedCookieOptions): SealedCookies {
  checkNames('sealedCookies', options ?? {}, ['secret', 'bind'])
  const secrets = readSecrets(options?.secret)
  const bound = checkChoice('bind', ['peer', 'none'], options.bind ?? 'peer') === 'peer'
  const bindingOf = (c: Context, name: string): CookieBinding => ({ name, owner: bound ? getPeer(c).identityHash : '' })

  return {
    set(c, name, value, attributes = {}) {
      checkNames('A sealed cookie', attributes, ['lifetime', 'path', 'domain', 'sameSite'])
      const { lifetime = DAY, path = '/', domain, sameSite = 'Lax' } = attributes
      checkRange('lifetime', lifetime, 1, 400 * DAY)
      const json: string | undefined = writing(() => JSON.stringify(value))
      if (json === undefined) throw new XttpsError('INVALID_ARGUMENT', 'A sealed cookie holds a JSON value.')
      const sealed = sealCookie(secrets[0] as Uint8Array, bindingOf(c, name), json, Date.now() + lifetime)
      if (name.length + sealed.length > MAX_COOKIE) {
        const message = `Sealed, a cookie may have ${MAX_COOKIE} bytes: about 3,000 of JSON. Store less in it.`
        throw new XttpsError('LIMIT_EXCEEDED', message)
      }
      const maxAge = Math.ceil(lifetime / 1000)
      writing(() => setCookie(c, name, sealed, { path, domain, sameSite, maxAge, secure: true, httpOnly: true }))
    },
    get(c, name) {
      const binding = bindingOf(c, name)
      const text = getCookie(c, name)
      if (!text || text.length > MAX_COOKIE) return undefined
      for (const secret of secrets) {
        const json = openCookie(secret, binding, text, Date.now())
        if (json !== undefined) return JSON.parse(json)
      }
      return undefined
    },
    delete(c, name, { path = '/', domain } = {}) {
      writing(() => deleteCookie(c, name, { path, domain, secure: true }))
    },
  }
}
