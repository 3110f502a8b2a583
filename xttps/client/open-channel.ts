import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { headerOf } from '../protocol/wire/heads.ts'
import { type Channel, StreamChannel } from '../transport/channel/channel.ts'
import { CHANNEL_TYPE } from '../transport/channel/messages.ts'
import type { Target } from '../transport/target.ts'
import type { Send } from './call.ts'
import { withCarrier } from './dialler.ts'
import { readHeaders } from './fetch/request.ts'
import type { ClientSettings } from './options.ts'

export interface ChannelInit {
  headers?: RequestInit['headers']
  /** Abandons the opening, or cuts off the open channel. */
  signal?: AbortSignal
}

const REFUSALS: Record<number, ErrorCode> = { 401: 'PEER_REQUIRED', 403: 'PEER_FORBIDDEN', 404: 'NOT_FOUND' }

export async function openChannel(
  send: Send,
  target: Target,
  init: ChannelInit,
  settings: ClientSettings,
): Promise<Channel> {
  if (withCarrier(target, settings).carrier === 'http') {
    throw new XttpsError(
      'UNSUPPORTED',
      'The HTTP carrier is half-duplex. Open channels with a ws(s):// or xttps:// URL.',
    )
  }
  let channel!: StreamChannel
  // An attempt that fails takes its body with it, so each gets a channel of its own. None sends before it is answered.
  function stream(): ReadableStream<Uint8Array> {
    channel = new StreamChannel('client', settings.limits)
    return channel.body
  }
  const headers = readHeaders(init.headers)
  const request = { target, method: 'GET', headers, body: { size: 0, stream }, signal: init.signal, channel: true }
  const { head, inbox, session, call } = await send(request)
  if (head.status !== 200 || headerOf(head.headers, 'content-type') !== CHANNEL_TYPE) {
    inbox.cancel()
    const message = `${target.href} answered with status ${head.status} and opened no channel.`
    throw new XttpsError(REFUSALS[head.status] ?? 'REFUSED', message, { mayHaveExecuted: true })
  }
  channel.attach({
    get peer() {
      return session.peer
    },
    inbox,
    reset: (error) => call.abort(error),
  })
  return channel
}
