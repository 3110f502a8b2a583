import { io } from '#service-io'
import { steadyClock } from '../../runtime/clock.ts'
import { NoticeReader } from '../documents/events.ts'
import { POLL_WITHOUT_EVENTS } from '../limits.ts'
import { Backoff } from './backoff.ts'
import type { ServiceClient } from './service-client.ts'

/** The event stream of one issuer. Its owner decides when to open it. */
export class Subscription {
  /** Whether notices are known to get through: a proxy may accept the stream and hold it back. */
  live = false
  readonly #service: ServiceClient
  readonly #issuer: string
  readonly #onNotice: (number: number, delta: string) => void
  readonly #onEnd: () => void
  readonly #backoff = new Backoff()
  #stream: AbortController | undefined

  constructor(
    service: ServiceClient,
    issuer: string,
    onNotice: (number: number, delta: string) => void,
    onEnd: () => void,
  ) {
    this.#service = service
    this.#issuer = issuer
    this.#onNotice = onNotice
    this.#onEnd = onEnd
  }

  /** When `open` would next do something, by the steady clock. */
  get openAt(): number {
    return this.#stream || !io.mayListen() ? Infinity : this.#backoff.retryAt
  }

  open(): void {
    const opened = steadyClock()
    if (opened < this.openAt) return
    const stream = new AbortController()
    const reader = new NoticeReader()
    const onChunk = (chunk: Uint8Array): void => {
      const number = reader.read(chunk, steadyClock())
      if (number === undefined || this.#stream !== stream) return
      this.live = true
      this.#onNotice(number, reader.delta)
      if (!io.mayListen()) stream.abort()
    }
    const onEnd = (): void => {
      if (this.#stream !== stream) return
      const ended = steadyClock()
      // A stream that is cut as soon as it opens is still an outage.
      if (this.live && ended - opened > POLL_WITHOUT_EVENTS) this.#backoff.succeed()
      this.#backoff.fail(ended, 0)
      this.close()
      this.#onEnd()
    }
    this.#stream = stream
    this.#service.events(this.#issuer, onChunk, stream.signal).then(onEnd, onEnd)
  }

  close(): void {
    this.#stream?.abort()
    this.#stream = undefined
    this.live = false
  }
}
