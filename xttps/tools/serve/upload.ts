// A request's body on its way to the upstream, which may answer before it has read it all.
import type { ClientRequest, IncomingMessage } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Deferred, deferred, ignore } from '../../../xssl/runtime/async.ts'
import { later } from '../../../xssl/runtime/timers.ts'
import { MAX_PAUSE, uploadCut } from '../../server/early-answer.ts'
import { NO_BYTES } from '../../transport/body/outbox.ts'

export class Upload {
  readonly #outgoing: ClientRequest
  readonly #over: Deferred<void> = deferred()
  #awaitsCaller = true
  #onProgress = ignore
  #onEnd = ignore

  constructor(outgoing: ClientRequest, body: AsyncIterable<Uint8Array>) {
    this.#outgoing = outgoing.on('close', () => this.#over.resolve())
    this.#over.promise.catch(ignore)
    this.#send(body).catch((cause) => this.#fail(cause))
  }

  /**
   * Carries on past a response that has begun. Resolves when the upstream has taken the whole body or has closed the
   * connection. Rejects if the body fails, or if the response is whole and nothing moves for `timeout` milliseconds.
   * A caller that stated no length may be waiting for the answer before it ends its body, so its silence resolves too.
   * If the body fails after that, nobody waits for it any more, and `onCut` is told.
   */
  outlast(
    response: IncomingMessage,
    timeout: number,
    hasLength: boolean,
    onCut: (error: XttpsError) => void = ignore,
  ): Promise<void> {
    const outgoing = this.#outgoing
    if (!outgoing.writableEnded && !outgoing.shouldKeepAlive) {
      // Node would close this connection at the response's end.
      outgoing.shouldKeepAlive = true
      this.#onEnd = (): void => {
        outgoing.shouldKeepAlive = false
        if (response.readableEnded) outgoing.socket?.destroySoon()
      }
    }
    let cancel = ignore
    const check = (): void => {
      if (!response.complete) this.#onProgress()
      else this.#fail(new XttpsError('TIMEOUT', `The upload stood still for ${timeout / 1000} s after its answer.`))
    }
    const silent: Deferred<void> = deferred()
    let cancelSilence = ignore
    const checkSilence = (): void => {
      if (!response.complete) cancelSilence = later(MAX_PAUSE.forClient, checkSilence)
      else if (this.#awaitsCaller) silent.resolve()
    }
    this.#onProgress = (): void => {
      cancel()
      cancelSilence()
      cancel = later(timeout, check)
      if (!hasLength) cancelSilence = later(MAX_PAUSE.forClient, checkSilence)
    }
    this.#onProgress()
    const over = this.#over.promise.finally(() => {
      this.#onProgress = ignore
      cancel()
      cancelSilence()
    })
    silent.promise.then(() => over).catch((cause) => onCut(uploadCut(response.statusCode ?? 0, cause)))
    return Promise.race([over, silent.promise])
  }

  /** Not `pipe`, since Node emits no `drain` once the response is whole. `pipeline` also destroys an unread answer. */
  async #send(body: AsyncIterable<Uint8Array>): Promise<void> {
    const outgoing = this.#outgoing
    // Sends the head now.
    outgoing.write(NO_BYTES)
    for await (const chunk of body) {
      this.#awaitsCaller = false
      await new Promise<void>((resolve) => {
        const proceed = (): void => {
          outgoing.off('close', proceed)
          resolve()
        }
        if (outgoing.destroyed) resolve()
        else outgoing.on('close', proceed).write(chunk, proceed)
      })
      if (outgoing.destroyed) return
      this.#awaitsCaller = true
      this.#onProgress()
    }
    this.#awaitsCaller = false
    outgoing.end(() => this.#over.resolve())
    this.#onEnd()
  }

  #fail(cause: unknown): void {
    this.#over.reject(cause)
    this.#outgoing.destroy()
  }
}
