import { writeSync } from 'node:fs'
import { fileError, systemCode } from '../../../xssl/files/read.ts'

const BATCH_LENGTH = 64 * 1024

/** Gathers small writes into large ones. */
export class Output {
  readonly #deliver: (text: string) => void
  #pending = ''

  constructor(deliver: (text: string) => void) {
    this.#deliver = deliver
  }

  readonly write = (text: string): void => {
    this.#pending += text
    if (this.#pending.length >= BATCH_LENGTH) this.flush()
  }

  flush(): void {
    if (this.#pending !== '') this.#deliver(this.#pending)
    this.#pending = ''
  }
}

/**
 * Writes to standard output, and blocks while its reader is behind: Node's own stream would queue without bound.
 * False if the reader has gone, as `head` does.
 */
export function writeStandardOutput(text: string): boolean {
  for (let rest = Buffer.from(text); rest.length > 0; ) {
    try {
      rest = rest.subarray(writeSync(1, rest))
    } catch (error) {
      if (systemCode(error) === 'EPIPE') return false
      if (systemCode(error) !== 'EAGAIN') throw fileError('write', 'standard output', error)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
    }
  }
  return true
}
