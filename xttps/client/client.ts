import { checkNames, checkRange } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { deferred, ignore } from '../../xssl/runtime/async.ts'
import { within } from '../../xssl/runtime/timers.ts'
import type { Channel } from '../transport/channel/channel.ts'
import { parseTarget, type Target } from '../transport/target.ts'
import { AutoCarrier } from './auto-carrier.ts'
import type { Send } from './call.ts'
import { type ClientSession, describeSession } from './client-session.ts'
import { dialler, withCarrier } from './dialler.ts'
import { EarlyWork } from './early-work.ts'
import { withCookies } from './fetch/cookies.ts'
import { createFetch } from './fetch/fetch.ts'
import { type ChannelInit, openChannel } from './open-channel.ts'
import { CLIENT_OPTIONS, type ClientOptions, clientSettings } from './options.ts'
import { Origin } from './origin.ts'

export interface Client {
  /** Like `fetch`, and usable unbound. The URL's scheme and `carrier` pick the carrier; nothing is ever sent unprotected. */
  readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>
  /** Opens a two-way message channel to a route that calls `acceptChannel`, on the WebSocket or TCP carrier. */
  channel(url: string | URL, init?: ChannelInit): Promise<Channel>
  /** Gives the session with a URL's origin, shaking hands if there is none. `fetch` does this by itself. */
  connect(url: string | URL, init?: { signal?: AbortSignal }): Promise<ClientSession>
  /** Takes no more requests, waits up to `timeout` milliseconds (5,000) for running ones, and ends every session. */
  close(options?: { timeout?: number }): Promise<void>
}

/**
 * Makes a client, which keeps one session for each origin that it calls.
 *
 * @example
 * const client = createClient({ identity: await loadIdentity('alice.id.json'), trust, carrier: 'auto' })
 * const response = await client.fetch('https://api.example.test/hello')
 * await client.close()
 */
export function createClient(options: ClientOptions): Client {
  checkNames('createClient', options ?? {}, CLIENT_OPTIONS)
  const settings = clientSettings(options ?? {})
  const dial = dialler(settings)
  const earlyWork = new EarlyWork()
  const autoCarrier = settings.carrier === 'auto' ? new AutoCarrier() : undefined
  const origins = new Map<string, Origin>()
  const channels = new Set<Channel>()
  const closedError = (): XttpsError => new XttpsError('SESSION_CLOSED', 'The client has been closed.')
  /** The calls that were made before `close`, and have no answer yet. Each may still send several requests. */
  let unanswered = 0
  const allAnswered = deferred()
  let closing: Promise<void> | undefined
  let closed = false

  function originOf(target: Target): Origin {
    if (closed) throw closedError()
    const known = origins.get(target.origin)
    if (known) return known
    const destination = { settings, target: withCarrier(target, settings), dial, earlyWork }
    const origin: Origin = new Origin(destination, target.carrier === 'http' ? autoCarrier : undefined, () => {
      if (origins.get(target.origin) === origin) origins.delete(target.origin)
    })
    origins.set(target.origin, origin)
    return origin
  }

  /** Lets a call begin unless the client is closing, and then has `close` wait for it. */
  function tracked<Given extends unknown[], Answer>(call: (...given: Given) => Promise<Answer>): typeof call {
    return async (...given) => {
      if (closing) throw closedError()
      unanswered++
      try {
        return await call(...given)
      } finally {
        if (--unanswered === 0 && closing) allAnswered.resolve()
      }
    }
  }

  const send: Send = (request) => originOf(request.target).send(request)

  async function drain(): Promise<void> {
    for (const channel of channels) void channel.close()
    if (unanswered > 0) await allAnswered.promise
    const sessions = [...origins.values()].flatMap((origin) => [...origin.sessions])
    for (const session of sessions) session.retire()
    await Promise.all(sessions.map((session) => session.closed))
  }

  async function shutDown(timeout: number): Promise<void> {
    await within(timeout, 'Closing', drain()).catch(ignore)
    closed = true
    for (const origin of origins.values()) origin.end(closedError())
    settings.verifier.close()
  }

  const { cookieJar } = options
  const sendWithJar = cookieJar ? withCookies(send, cookieJar, settings.limits.handshakeTimeout) : send
  return {
    fetch: tracked(createFetch(sendWithJar, send, settings)),
    channel: tracked(async (url, init) => {
      const channel = await openChannel(sendWithJar, parseTarget(url), init ?? {}, settings)
      channels.add(channel)
      void channel.closed.then(() => channels.delete(channel))
      if (closing) void channel.close()
      return channel
    }),
    async connect(url, init) {
      if (closing) throw closedError()
      return describeSession(await originOf(parseTarget(url)).connect(init?.signal))
    },
    async close({ timeout = 5000 } = {}) {
      closing ??= shutDown(checkRange('timeout', timeout, 0, 2 ** 31 - 1))
      await closing
    },
  }
}
