import { XttpsError } from '../../../crypto-core/error.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { FOREGROUND, later } from '../../../xssl/runtime/timers.ts'
import { Primary, type RedisClient } from './primary.ts'
import type { ScriptName } from './scripts.ts'

export type Reply = string | string[]

/** The most calls that may have timed out and still be unanswered. The client has to remember each until it is. */
const MAX_UNANSWERED = 1024

function unavailable(why: string): XttpsError {
  return new XttpsError('STORE_UNAVAILABLE', `${why}. Requests are refused until it is back.`)
}

/**
 * Runs scripts, or fails in good time. A script may run after its caller gave up, and a Sentinel client may send it twice.
 * Neither may ever admit a request a second time.
 */
export class Connection {
  readonly #primary: Primary
  readonly #timeout: number
  #unanswered = 0

  constructor(client: RedisClient, timeout: number, ephemeral: boolean = false) {
    this.#primary = new Primary(client, timeout, ephemeral)
    this.#timeout = timeout
  }

  run(script: ScriptName, keys: string[], ...values: (string | number)[]): Promise<Reply> {
    return new Promise((resolve, reject) => {
      // A client that is reconnecting would queue the command, and every request would wait out its timeout.
      if (!this.#primary.isReady) throw unavailable('The Redis client is not connected')
      if (this.#unanswered >= MAX_UNANSWERED) throw unavailable('Redis has stopped answering')
      let late = false
      const expire = (): void => {
        late = true
        this.#unanswered++
        reject(unavailable(`Redis did not answer within ${this.#timeout} ms`))
      }
      const cancelTimeout = later(this.#timeout, expire, FOREGROUND)
      this.#primary
        .run(script, keys, values.map(String))
        .then(
          (reply) => resolve(reply as Reply),
          (cause) => reject(asError(cause, 'STORE_UNAVAILABLE', 'Redis failed')),
        )
        .finally(() => {
          cancelTimeout()
          if (late) this.#unanswered--
        })
    })
  }
}
