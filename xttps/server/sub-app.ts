import { quote } from '../../xssl/json/text.ts'
import type { RequestHead } from '../protocol/wire/heads.ts'

interface Routed {
  router: { match(method: string, path: string): [[[handler: unknown, route: { method: string }]][], unknown?] }
}

const MAX_PREFIX_SEGMENTS = 8
const answered = /* @__PURE__ */ new WeakSet<object>()

/**
 * A sub-app knows its routes without the prefix that it is mounted under, so as `app` it answers 404 to everything. An
 * app of its own is a fair choice too, so this only warns, and only where the very first answer looks like that.
 */
export function noticeSubApp(app: object, { method, path }: RequestHead, status: number): void {
  if (answered.has(app)) return
  answered.add(app)
  if (status !== 404) return
  const segments = path.replace(/\?.*/s, '').split('/')
  const hasRoute = (skipped: number): boolean => {
    try {
      const [matches] = (app as Routed).router.match(method, `/${segments.slice(1 + skipped).join('/')}`)
      return matches.some(([[, route]]) => route.method === method)
    } catch {
      // It is no Hono app.
      return false
    }
  }
  const depth = segments.slice(0, MAX_PREFIX_SEGMENTS).findIndex((_, skipped) => hasRoute(skipped))
  if (depth < 1) return
  const prefix = quote(segments.slice(0, 1 + depth).join('/'))
  console.warn(
    `XTTPS: the first request got 404, but \`app\` has its route without ${prefix}. If \`app\` is a sub-app mounted there, pass the root app.`,
  )
}
