// A client that can misbehave in chosen ways. It runs the real handshake and records, and taps the bytes they send.
import { platform } from '#platform'
import { concat } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { solveWork } from '../../../crypto-core/pow.ts'
import type { Identity } from '../../../xssl/certificate/identity.ts'
import { deferred, ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { CHEAP_BITS } from '../../client/early-work.ts'
import { dialHttp } from '../../client/http/dial.ts'
import { type ClientOptions, type ClientSettings, clientSettings } from '../../client/options.ts'
import { dialLink } from '../../client/stream/connection.ts'
import type { Dialling, Transport } from '../../client/transport.ts'
import type { Poster } from '../../platform/poster.ts'
import { type ExpectVerdict, startHandshake } from '../../protocol/handshake/client.ts'
import { handshakeLine, sessionLine } from '../../protocol/handshake/key-log.ts'
import { MAX_STAPLES_FIELD_BYTES, SMALL_MESSAGE } from '../../protocol/limits.ts'
import { throwIfAlert } from '../../protocol/wire/alert.ts'
import { decodeReply } from '../../protocol/wire/exchange.ts'
import { decodeHpr, decodeHpw, decodeVerdict } from '../../protocol/wire/handshake.ts'
import { MessageSplitter } from '../../protocol/wire/message.ts'
import type { ServerTerms } from '../../protocol/wire/terms.ts'
import type { Peer } from '../../transport/endpoint.ts'
import { verifyPeer } from '../../transport/peer-guard.ts'
import type { Target } from '../../transport/target.ts'

/** Stands between the protocol and the wire. */
type Tap = (bytes: Uint8Array) => Uint8Array

/** What a handshake showed, as far as it got. */
export interface Greeting {
  terms?: ServerTerms
  /** The server's clock minus ours, and how far off that figure may be. */
  clock?: { offset: number; error: number }
  peer?: Peer
  /** The client's first two messages. */
  opening?: readonly [hpw: Uint8Array, hsk: Uint8Array]
}

interface Wire {
  dialling: Dialling
  tap: Tap
}

export interface ProbeSession {
  /** Sends a HEAD request, and resolves with its status. `skew` moves its timestamp. */
  request(options?: { tap?: Tap; skew?: number }): Promise<number>
  /** Sends captured bytes. Resolves if the server takes them. */
  replay(bytes: Uint8Array): Promise<void>
  ping(): Promise<void>
}

const untouched: Tap = (bytes) => bytes

/** The error that some work ends in, or undefined if it succeeds. */
export function failureOf(work: Promise<unknown>): Promise<XttpsError | undefined> {
  return work.then(() => undefined, asError)
}

export class Probe {
  readonly target: Target
  readonly settings: ClientSettings
  readonly #open: (() => unknown)[] = []
  readonly #stopping = new AbortController()
  #poster: Promise<Poster> | undefined

  constructor(target: Target, options: ClientOptions) {
    this.target = target
    this.settings = clientSettings(options)
  }

  /** Shakes hands, and notes in `seen` what it learns. */
  async connect(identity: Identity | undefined, seen: Greeting = {}): Promise<ProbeSession> {
    const { wire, ours } = await this.#upToFinish(identity, seen)
    const keys = ours.receive(await this.#flight(wire, ours.hsf))
    this.settings.keyLog?.(sessionLine(keys))
    const transport = wire.dialling.establish(keys, { heard: ignore, staples: ignore, retire: ignore, ended: ignore })
    this.#open.unshift(() => transport.close(new XttpsError('SESSION_CLOSED', 'The check is over.')))
    return this.#session(wire, transport, Math.round(seen.clock?.offset ?? 0))
  }

  /** Alters the last message of a handshake. Resolves if the server decides on it, even in words that we cannot open. */
  async finishWith(identity: Identity | undefined, tap: Tap): Promise<void> {
    const { wire, ours } = await this.#upToFinish(identity, {})
    decodeVerdict(await this.#flight(wire, tap(ours.hsf)))
  }

  /** Sends handshake messages on a new connection. Resolves if the server answers them all without an alert. */
  async repeat(messages: readonly Uint8Array[]): Promise<void> {
    const wire = await this.#dial()
    for (const message of messages) await this.#flight(wire, message)
  }

  /** An HPW with an early share, whose proof is as hard as the server's challenge now. Undefined if that is not cheap. */
  async earlyHpw(clockOffset: number): Promise<Uint8Array | undefined> {
    const start = startHandshake(this.settings.offer)
    const { algorithm, bits } = decodeHpr(await this.answerTo(start.hpw))
    if (bits > CHEAP_BITS) return undefined
    const unasked = start.early({ algorithm, bits }, Math.round(Date.now() + clockOffset))
    return unasked.solved(await solveWork(unasked.work)).hpw
  }

  /** Sends one handshake message on a new connection. */
  async answerTo(message: Uint8Array): Promise<Uint8Array> {
    return this.#flight(await this.#dial(), message)
  }

  /** Ends the sessions and connections made so far. */
  async hangUp(): Promise<void> {
    for (const end of this.#open.splice(0)) await end()
  }

  async close(): Promise<void> {
    await this.hangUp()
    this.#stopping.abort()
    this.settings.verifier.close()
    await this.#poster?.then((poster) => poster.close())
  }

  async #upToFinish(identity: Identity | undefined, seen: Greeting): Promise<{ wire: Wire; ours: ExpectVerdict }> {
    const { settings, target } = this
    const wire = await this.#dial()
    const start = startHandshake(settings.offer)
    const challenged = start.receive(await this.#flight(wire, start.hpw))
    const solved = challenged.solved(await solveWork(challenged.work, { timeout: settings.limits.powTimeout }))
    const sentAt = Date.now()
    const hsr = await this.#flight(wire, solved.hsk)
    const error = (Date.now() - sentAt) / 2
    const offered = solved.receive(hsr)
    const { terms } = offered
    const clock = { offset: terms.serverTime - (sentAt + error), error }
    Object.assign(seen, { terms, clock, opening: [start.hpw, solved.hsk] })
    settings.keyLog?.(handshakeLine(decodeHpw(start.hpw).shareDigest, offered.keys))

    const { host, port, carrier } = target
    const claim = { chain: terms.chain, staples: terms.staples, purpose: 'server', name: host } as const
    seen.peer = await verifyPeer(settings, claim, await settings.trust.fresh(), offered.isSignedBy)
    const ours = await offered.verified(
      seen.peer,
      { host, port, path: carrier === 'tcp' ? '' : settings.path },
      identity,
    )
    return { wire, ours }
  }

  #inTime<T>(what: string, work: Promise<T>): Promise<T> {
    return within(this.settings.limits.handshakeTimeout, `${what} ${this.target.origin}`, work)
  }

  async #flight({ dialling }: Wire, message: Uint8Array): Promise<Uint8Array> {
    const limit = this.settings.limits.chainBytes + MAX_STAPLES_FIELD_BYTES + SMALL_MESSAGE
    return throwIfAlert(await this.#inTime('Waiting for', dialling.exchange(message, limit)))
  }

  async #dial(): Promise<Wire> {
    const tap: Tap = (bytes) => wire.tap(bytes)
    const dialling = await this.#inTime('Connecting to', this.#tapped(tap)).catch((cause) => {
      throw asError(cause, 'CONNECTION_FAILED', `Cannot connect to ${this.target.origin}`)
    })
    const wire: Wire = { dialling, tap: untouched }
    this.#open.push(() => dialling.abandon())
    return wire
  }

  async #tapped(tap: Tap): Promise<Dialling> {
    const { settings, target } = this
    const { signal } = this.#stopping
    const tunnel = target.origin + settings.path
    if (target.carrier === 'http') {
      this.#poster ??= platform.createPoster()
      const poster = await this.#poster
      const post: Poster['post'] = (url, body, events) =>
        poster.post(url, body instanceof Uint8Array ? tap(body) : body, events)
      return dialHttp(new URL(tunnel), { post, close: ignore }, settings)
    }
    const link = await (target.carrier === 'tcp'
      ? platform.connectTcp(target.host, target.port, signal)
      : platform.connectWebSocket(tunnel, signal))
    const write = link.write.bind(link)
    link.write = (parts) => write([tap(concat(...parts)).slice()])
    return dialLink(link, settings)
  }

  #session(wire: Wire, transport: Transport, offset: number): ProbeSession {
    const ping = (): Promise<void> => this.#inTime('A ping to', transport.ping())
    const tapping = <T>(tap: Tap, work: () => Promise<T>): Promise<T> => {
      wire.tap = tap
      return work().finally(() => {
        wire.tap = untouched
      })
    }
    return {
      ping,
      request: ({ tap = untouched, skew = 0 } = {}) =>
        tapping(tap, () => {
          const { promise, resolve, reject } = deferred<number>()
          const timestamp = Date.now() + offset + skew
          const headers = ['user-agent', 'xttps-test']
          const head = { end: true, channel: false, timestamp, method: 'HEAD', path: this.target.path, headers }
          transport.start(head, undefined, { head: ({ status }) => resolve(status), finished: ignore, failed: reject })
          return this.#inTime('A request to', promise)
        }),
      // On a connection, the copy goes before a ping, which is answered only if the server has put up with it.
      replay: (bytes) =>
        this.target.carrier === 'http' ? this.#repost(bytes) : tapping((next) => concat(bytes, next), ping),
    }
  }

  /** Only the instance that admits an exchange sends a Reply message. Anything that it would refuse gets an alert. */
  async #repost(bytes: Uint8Array): Promise<void> {
    const url = new URL(this.target.origin + this.settings.path)
    const { promise, resolve, reject } = deferred<Uint8Array>()
    const splitter = new MessageSplitter()
    const data = (chunk: Uint8Array): void => {
      try {
        splitter.push(chunk)
        const message = splitter.next(SMALL_MESSAGE)
        if (message) resolve(message)
      } catch (error) {
        reject(error)
      }
    }
    const end = (): void => reject(new XttpsError('TRUNCATED', 'The answer held no XTTPS message.'))
    const call = (await this.#poster)?.post(url, bytes, { sending: ignore, response: ignore, data, end, error: reject })
    this.#open.push(() => call?.abort())
    decodeReply(throwIfAlert(await this.#inTime('Waiting for', promise)))
  }
}
