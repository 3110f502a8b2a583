import type { Context } from 'hono'
import { XttpsError } from '../../crypto-core/error.ts'
import { type Channel, StreamChannel } from '../transport/channel/channel.ts'
import { CHANNEL_TYPE } from '../transport/channel/messages.ts'
import { assumedOf, refuse, requireTunnel } from './peer.ts'

/**
 * Accepts the channel that `client.channel()` opens to a GET route. It stays open after `serve` returns, until either
 * side closes it; if `serve` throws, it is cut off.
 *
 * @example
 * app.get('/echo', (c) => acceptChannel(c, async (channel) => {
 *   for await (const message of channel) await channel.send(message)
 * }))
 */
export function acceptChannel(c: Context, serve: (channel: Channel) => unknown): Response {
  if (assumedOf(c) || !requireTunnel(c).exchange.head.channel) {
    const message = 'This route is a channel. Open it with client.channel(), over ws(s):// or xttps://.'
    refuse(400, new XttpsError('UNSUPPORTED', message))
  }
  const { server, exchange } = requireTunnel(c)
  const channel = new StreamChannel('server', server.settings.limits)
  const { inbox, responder } = exchange
  channel.attach({
    get peer() {
      return exchange.peer
    },
    inbox,
    reservation: exchange.reserve(),
    reset: (error) => responder.refuse(error),
  })
  const run = async (): Promise<unknown> => serve(channel)
  run().catch(async (cause) => {
    const failure = new XttpsError('INTERNAL', "The channel's route failed.", { cause })
    channel.fail(failure)
    // A route that only passes on its channel's own failure has nothing to report.
    if ((await channel.closed) !== cause) console.error(cause)
  })
  for (const { channels } of [server, ...exchange.revalidations]) {
    channels.set(channel, exchange.session)
    void channel.closed.then(() => channels.delete(channel))
  }
  if (server.isDraining(exchange.session.port)) void channel.close()
  return c.newResponse(channel.body, 200, { 'content-type': CHANNEL_TYPE, 'cache-control': 'no-store, no-transform' })
}
