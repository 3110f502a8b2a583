import { utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { encodeNotice } from '../../revocation/documents/events.ts'
import { HEARTBEAT_INTERVAL, MAX_EVENT_TRAFFIC, MAX_PUSHED_DELTA_BYTES } from '../../revocation/limits.ts'
import { onAbort } from '../../runtime/abort.ts'
import { ignore } from '../../runtime/async.ts'
import { monotonicClock } from '../../runtime/clock.ts'
import { pause, within } from '../../runtime/timers.ts'
import type { Core } from '../state/core.ts'
import { loadIssuers } from '../state/issuers.ts'
import type { ServiceLimits } from './limits.ts'
import type { Publisher, ServedList } from './publisher.ts'

/** Another process or node tells of a revocation only through the database. One small query an interval finds it. */
const POLL_INTERVAL = 25
const POLL_AFTER_FAULT = 500
/** A subscriber that leaves this many notices unread is dropped, and catches up when it reconnects. */
export const MAX_UNREAD = 64
/** A notice waits this long for its delta's signature, and then goes without. */
const DELTA_WAIT = 250
/** Bytes of deltas in one heartbeat interval. Verifiers drop a stream that sends too much, and a burst is cheaper to fetch. */
const DELTA_BUDGET = MAX_EVENT_TRAFFIC / 4

interface Subscriber {
  send(notice: Uint8Array): void
  end(): void
}

interface Topic {
  number: number
  sentAt: number
  subscribers: Set<Subscriber>
  /** Keeps notices in order while their deltas are signed. */
  sending: Promise<void>
  spent: { bytes: number; since: number }
}

function send(topic: Topic, number: number, delta: Uint8Array | undefined): void {
  if (monotonicClock() - topic.spent.since > HEARTBEAT_INTERVAL) topic.spent = { bytes: 0, since: monotonicClock() }
  const fits = delta && delta.length <= Math.min(MAX_PUSHED_DELTA_BYTES, DELTA_BUDGET - topic.spent.bytes)
  if (fits) topic.spent.bytes += delta.length
  const notice = utf8(encodeNotice(number, fits ? delta : undefined))
  for (const subscriber of topic.subscribers) subscriber.send(notice)
}

/** The event streams of all issuers. It polls only while somebody listens. */
export class EventStreams {
  readonly #core: Core
  readonly #publisher: Publisher
  readonly #limits: ServiceLimits
  readonly #report: (error: unknown) => void
  readonly #topics = new Map<string, Topic>()
  readonly #byClient = new Map<string, number>()
  #count = 0
  #polling = false
  #closed = false

  constructor(core: Core, publisher: Publisher, limits: ServiceLimits, report: (error: unknown) => void) {
    this.#core = core
    this.#publisher = publisher
    this.#limits = limits
    this.#report = report
  }

  get subscribers(): number {
    return this.#count
  }

  subscribe(issuer: string, number: number, client: string, signal: AbortSignal): ReadableStream<Uint8Array> {
    if (this.#closed) throw new XttpsError('OVERLOADED', 'The service is shutting down.')
    if (
      this.#count >= this.#limits.subscribers ||
      (this.#byClient.get(client) ?? 0) >= this.#limits.subscribersPerClient
    ) {
      throw new XttpsError('OVERLOADED', 'The service has all the subscribers that it allows. Poll the list instead.')
    }
    const topic = this.#topics.get(issuer) ?? {
      number,
      sentAt: monotonicClock(),
      subscribers: new Set(),
      sending: Promise.resolve(),
      spent: { bytes: 0, since: monotonicClock() },
    }
    this.#topics.set(issuer, topic)

    let controller: ReadableStreamDefaultController<Uint8Array>
    let unwatch = ignore
    const leave = (): boolean => {
      if (!topic.subscribers.delete(subscriber)) return false
      if (topic.subscribers.size === 0) this.#topics.delete(issuer)
      unwatch()
      this.#tally(client, -1)
      return true
    }
    const subscriber: Subscriber = {
      send: (notice) => ((controller.desiredSize ?? 0) > 0 ? controller.enqueue(notice) : subscriber.end()),
      end: () => void (leave() && controller.close()),
    }
    const start = (given: typeof controller): void => {
      controller = given
    }
    const stream = new ReadableStream<Uint8Array>({ start, cancel: () => void leave() }, { highWaterMark: MAX_UNREAD })
    topic.subscribers.add(subscriber)
    this.#tally(client, 1)
    subscriber.send(utf8(encodeNotice(topic.number)))
    unwatch = onAbort(signal, subscriber.end)
    if (!this.#polling) void this.#poll()
    return stream
  }

  /** Call with the number of a list that is being served. Heartbeats come this way too, so they stop with the database. */
  announce(issuer: string, number: number, list?: Pick<ServedList, 'since'>): void {
    const topic = this.#topics.get(issuer)
    if (!topic || (number <= topic.number && monotonicClock() - topic.sentAt < HEARTBEAT_INTERVAL)) return
    const before = topic.number
    topic.number = number
    topic.sentAt = monotonicClock()
    if (!list || number <= before) {
      send(topic, number, undefined)
      return
    }
    // With the delta in the notice, a revocation costs one write for each subscriber, and no connection or request.
    const signed = within(DELTA_WAIT, 'The delta', list.since(before)).catch(() => undefined)
    topic.sending = topic.sending.then(async () => send(topic, number, await signed))
  }

  close(): void {
    this.#closed = true
    for (const { subscribers } of this.#topics.values()) for (const subscriber of subscribers) subscriber.end()
  }

  #tally(client: string, change: number): void {
    const held = (this.#byClient.get(client) ?? 0) + change
    if (held > 0) this.#byClient.set(client, held)
    else this.#byClient.delete(client)
    this.#count += change
  }

  async #poll(): Promise<void> {
    this.#polling = true
    for (let delay = POLL_INTERVAL; this.#topics.size > 0; ) {
      await pause(delay, undefined, { background: true })
      try {
        if (this.#topics.size > 0) await this.#look()
        delay = POLL_INTERVAL
      } catch (error) {
        this.#report(error)
        delay = POLL_AFTER_FAULT
      }
    }
    this.#polling = false
  }

  async #look(): Promise<void> {
    const issuers = await loadIssuers(this.#core.database)
    const looks = [...this.#topics.keys()].map((hash) =>
      // One issuer's missing key must not hold up the others.
      this.#publisher.current(issuers, hash).then((list) => this.announce(hash, list.number, list), this.#report),
    )
    await Promise.all(looks)
  }
}
