// `protect` runs on Hono and its Node adapter. They are loaded for the first request, since a client that imports a
// file loader from `xttps/node` would otherwise wait longer for them than for all that it needs.
import type { Handler, MiddlewareHandler } from 'hono'
import { once } from '../../../crypto-core/once.ts'
import type { App } from '../../server/options.ts'
import type { NodeListener } from './listener.ts'

function madeOnFirstCall<Given extends unknown[], Result>(
  make: () => Promise<(...given: Given) => Result | Promise<Result>>,
): (...given: Given) => Result | Promise<Result> {
  let made: Awaited<ReturnType<typeof make>> | undefined
  const making = once(async () => (made = await make()))
  return (...given) => (made ? made(...given) : making().then((call) => call(...given)))
}

/** An app without routing, so that the handler alone reads the path. */
export function appOf(handler: Handler): App {
  const fetch = madeOnFirstCall(async () => {
    const { Hono } = await import('hono')
    return new Hono({ getPath: () => '/' }).all('/', handler).fetch
  })
  return { fetch }
}

export function listenerOf(middleware: MiddlewareHandler): NodeListener {
  return madeOnFirstCall(async () => {
    const [{ Hono }, { getRequestListener }] = await Promise.all([import('hono'), import('@hono/node-server')])
    return getRequestListener(new Hono().use(middleware).fetch, { overrideGlobalObjects: false })
  })
}
