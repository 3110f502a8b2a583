import type { Hono } from 'hono'
import { checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { guardedApp, newToken } from '../../xssl/dashboard/guard.ts'
import { remoteAddressOf } from '../hono/outer-context.ts'
import { tunnelOf } from '../hono/peer.ts'
import { type ServerControls, serverBehind } from '../server/controls.ts'
import { outerBySocket } from '../server/dispatch.ts'
import { roomsOf } from './rooms.ts'

export interface AdminOptions {
  /** What the page and `/metrics` ask for: 16 characters or more. By default a new one, which is printed once. */
  token?: string | undefined
  /** Names in `Host` under which callers may come from anywhere. By default only this machine is served, by loopback. */
  hosts?: readonly string[] | undefined
}

/**
 * A page of who is connected to this instance and who was refused, with `/metrics` for Prometheus, `/health` and `/live`. It
 * only reads. Give it what `xttps`, `listen` or `protect` returned, or several of those. Open the page at `#token=TOKEN`.
 *
 * @example
 * const tunnel = xttps({ app, identity, trust })
 * serve({ fetch: adminApp(tunnel, { token: process.env.ADMIN_TOKEN }).fetch, hostname: '127.0.0.1', port: 9090 })
 */
export function adminApp(endpoints: ServerControls | readonly ServerControls[], options: AdminOptions = {}): Hono {
  checkNames('adminApp', options, ['token', 'hosts'])
  const servers = [...new Set([endpoints].flat().map(serverBehind))]
  if (servers.length === 0 || !servers.every((server) => server !== undefined)) {
    throw new XttpsError('INVALID_ARGUMENT', 'adminApp takes what xttps(), protect() or await listen() returned.')
  }
  const { token = newToken(), hosts } = options
  const app = guardedApp(
    {
      token,
      hosts,
      addressOf: remoteAddressOf,
      outerOf: (c) => tunnelOf(c)?.outer ?? outerBySocket.get(c.env?.incoming?.socket),
    },
    roomsOf(servers),
  )
  if (options.token === undefined) console.warn(`XTTPS: open the admin page with #token=${token} after its address.`)
  return app
}
