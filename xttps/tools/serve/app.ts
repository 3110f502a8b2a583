// The app behind `xttps serve`, whatever the upstream speaks.

import { type Context, type Handler, Hono } from 'hono'
import { acceptChannel } from '../../hono/channel.ts'
import { requirePeer, requireTunnel } from '../../hono/peer.ts'
import type { Channel } from '../../transport/channel/channel.ts'
import { type Fields, type Log, requestFields } from '../gateway/events.ts'

export function callerFields(c: Context): Fields {
  const { session, peer } = requireTunnel(c).exchange
  return { session: session.id, subject: peer?.subject }
}

export function fieldsOf(c: Context): Fields {
  const { method, path } = requireTunnel(c).exchange.head
  return { ...callerFields(c), ...requestFields(method, path) }
}

/** A closing server ends its channels at once. This one carries a request or a connection, so it gets the grace period. */
export function acceptGatewayChannel(c: Context, serve: (channel: Channel) => Promise<void>): Response {
  const { channels } = requireTunnel(c).server
  return acceptChannel(c, (channel) => {
    queueMicrotask(() => channels.delete(channel))
    return serve(channel)
  })
}

export function gatewayApp(forward: Handler, roles: string[] | undefined, log: Log): Hono {
  // No routing: a path that the router would read otherwise than the upstream must still meet every rule.
  const app = new Hono({ getPath: () => '/' })
  app.use(async (c, next) => {
    const began = performance.now()
    await next()
    const { abortReason, head } = requireTunnel(c).exchange
    // An open channel logs what it carries.
    if (head.channel && c.res.ok) return
    const status = abortReason ? undefined : c.res.status
    log('request', { ...fieldsOf(c), status, ms: Math.round(performance.now() - began) })
  })
  if (roles) app.use(requirePeer({ role: roles }))
  return app.all('/', forward)
}
