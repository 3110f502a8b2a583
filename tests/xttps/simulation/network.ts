// A network in memory, on the virtual clock. While `faults` is above zero, it delays, drops, repeats and buffers.
import { nameOf, split } from '../../support/mocks/alter.ts'
import { alertResponse } from '../../support/mocks/released.ts'
import type { Chooser } from '../../support/seeds.ts'

export const sleep = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds))

export interface Host {
  post(request: Request): Response | Promise<Response>
  accept(link: ReadableWritablePair): unknown
  /** Aborts when the host is killed. */
  alive: AbortSignal
}

export class Network {
  faults = 0
  /** The messages whose next POST the balancer gives to an instance that dies or is frozen. */
  readonly doomed = new Set<string>()
  /** Outer requests and links that the client has yet to let go of. */
  readonly open = new Set<object>()
  readonly #choose: Chooser
  readonly #host: () => Host

  constructor(choose: Chooser, host: () => Host) {
    this.#choose = choose
    this.#host = host
  }

  #fault<Name>(...names: Name[]) {
    return this.#choose.chance(this.faults) ? this.#choose.pick(...names) : undefined
  }

  #latency() {
    return sleep(this.#fault(300, 3000) ?? this.#choose.pick(0, 1, 5))
  }

  /** Passes a stream on. Once `broken` aborts it fails, and once `line.silent` is set it passes nothing, not even its end. */
  #carry(from: ReadableStream, broken: AbortController, line = { silent: false }, onEnd = () => {}, faults = 0.2) {
    const reader = from.getReader()
    return new ReadableStream(
      {
        start: (out) =>
          broken.signal.addEventListener('abort', () => {
            if (!line.silent) out.error(new TypeError('the connection broke'))
            reader.cancel().catch(() => {})
          }),
        pull: async (out) => {
          const { done, value } = await reader.read().catch(() => broken.abort() ?? {})
          await this.#latency()
          const fault = this.#choose.chance(faults) && this.#fault('cut', 'silence', 'repeat')
          if (fault === 'cut') broken.abort()
          line.silent ||= fault === 'silence'
          if (line.silent) return new Promise(() => {})
          if (done || broken.signal.aborted) onEnd()
          if (broken.signal.aborted) return
          if (done) return out.close()
          if (fault === 'repeat') out.enqueue(value.slice())
          out.enqueue(value)
        },
        cancel() {
          onEnd()
          broken.abort()
        },
      },
      { highWaterMark: 0 },
    )
  }

  #lifeOf(host: Host) {
    const broken = new AbortController()
    host.alive.addEventListener('abort', () => broken.abort(), { signal: broken.signal })
    return broken
  }

  readonly connect = async () => {
    await this.#latency()
    const host = this.#host()
    const [broken, line] = [this.#lifeOf(host), { silent: false }]
    const [up, down] = [
      new TransformStream({}, {}, { highWaterMark: 64 }),
      new TransformStream({}, {}, { highWaterMark: 64 }),
    ]
    this.open.add(line)
    host.accept({ readable: this.#carry(up.readable, broken, line), writable: down.writable })
    broken.signal.addEventListener('abort', () => line.silent || this.open.delete(line))
    return { readable: this.#carry(down.readable, broken, line, () => this.open.delete(line)), writable: up.writable }
  }

  readonly fetch = (url: string, { body, signal }: RequestInit) =>
    new Promise<Response>((resolve, reject) => {
      const host = this.#host()
      const [broken, line] = [this.#lifeOf(host), { silent: false }]
      const release = () => void this.open.delete(line)
      this.open.add(line)
      broken.signal.addEventListener('abort', () => {
        if (line.silent) return
        release()
        reject(new TypeError('the connection broke'))
      })
      signal.addEventListener('abort', () => {
        line.silent = false
        release()
        reject(signal.reason)
        broken.abort()
      })
      const deliver = async (to: Host, sent, outer?: AbortSignal) => {
        const headers = sent instanceof Uint8Array ? { 'content-length': `${sent.length}` } : {}
        return to.post(new Request(url, { method: 'POST', headers, body: sent, signal: outer, duplex: 'half' }))
      }
      const failInstance = async () => {
        const fate = this.#choose.pick('dead', 'dies under it', 'frozen')
        if (fate === 'frozen') await sleep(20_000)
        // A frozen instance may thaw, and find the request waiting.
        if (fate !== 'dead' && body instanceof Uint8Array) await (await deliver(this.#host(), body)).body.cancel()
        release()
        resolve(new Response('Sorry', { status: fate === 'frozen' ? 504 : this.#choose.pick(502, 503) }))
      }
      const run = async () => {
        const isDoomed = body instanceof Uint8Array && this.doomed.delete(nameOf(body))
        if (isDoomed || this.#fault('instance')) return failInstance()
        const fault = this.#fault('lose request', 'lose response', 'buffer', 'repeat', 'hold', 'error page', 'split')
        await this.#latency()
        if (fault === 'lose request') return broken.abort()
        const whole = body instanceof Uint8Array || fault === 'buffer' || fault === 'repeat' || fault === 'hold'
        const sent = whole
          ? new Uint8Array(await new Response(body).arrayBuffer())
          : this.#carry(body, broken, undefined, undefined, 0)
        // A copy that a proxy retries, or a request that turns up long after its client gave up.
        if (fault === 'repeat' || fault === 'hold') {
          sleep(this.#choose.pick(0, 20, 20_000)).then(async () => (await deliver(this.#host(), sent)).body.cancel())
        }
        // An early exchange, cut from its HSF and offered to other instances while the handshake goes on.
        if (sent instanceof Uint8Array && nameOf(sent) === 'HSF' && (fault === 'split' || this.#fault('split'))) {
          const exchange = sent.subarray(split(sent)[0].length)
          for (const delay of exchange.length > 0 ? [1, 2, 3, 20] : []) {
            sleep(delay).then(async () => (await deliver(this.#host(), exchange)).body.cancel())
          }
        }
        if (fault === 'hold' || broken.signal.aborted) return broken.abort()
        const response = await deliver(host, sent, broken.signal)
        const hidden = fault === 'error page' || (this.replacesErrorPages && response.status !== 200)
        if (fault === 'lose response' || hidden || broken.signal.aborted) await response.body.cancel()
        if (fault === 'lose response' || broken.signal.aborted) return broken.abort()
        if (fault === 'error page' && this.#choose.chance(0.5)) {
          release()
          return resolve(alertResponse('MALFORMED'))
        }
        if (hidden) return resolve(new Response('Sorry', { status: 502 }))
        resolve(new Response(this.#carry(response.body, broken, line, release, 0), response))
      }
      run().catch(() => broken.abort())
    })

  replacesErrorPages = false
}
