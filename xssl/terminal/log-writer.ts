import { write } from 'node:fs'
import { systemCode } from '../files/read.ts'
import { FOREGROUND, later } from '../runtime/timers.ts'

/** How much may wait for a reader that has stalled. */
export const MAX_BACKLOG = 1024 * 1024
const RETRY_PAUSE = 20
const NEWLINE = 0x0a

export interface LossListener {
  onLoss?(cause: string): void
  onRecovery(lostLines: number): void
}

/**
 * Writes a daemon's lines to a descriptor without ever waiting or throwing. What a full disk, a closed pipe or a
 * stalled reader cannot take is dropped, and the listener hears when that begins and when it is over.
 */
export class LogWriter {
  /** Whether a thread is in the system call. If that blocks, `process.exit` waits for it for ever. */
  inCall = false
  readonly #descriptor: number
  readonly #listener: LossListener
  #waiting: Buffer[] = []
  #backlog = 0
  #lost = 0
  #inMidLine = false

  constructor(descriptor: number, listener: LossListener) {
    this.#descriptor = descriptor
    this.#listener = listener
  }

  write(text: string): void {
    const bytes = Buffer.from(text)
    const idle = this.#backlog === 0
    if (!idle && this.#backlog + bytes.length > MAX_BACKLOG) this.#lose(bytes, 'nothing reads it')
    else {
      this.#waiting.push(bytes)
      this.#backlog += bytes.length
      if (idle) void this.#flush()
    }
  }

  async #flush(): Promise<void> {
    let failed = false
    while (this.#backlog > 0) {
      const batch = Buffer.concat(this.#waiting.splice(0))
      failed = !(await this.#send(batch))
      this.#backlog -= batch.length
    }
    if (failed || this.#lost === 0) return
    const lost = this.#lost
    this.#lost = 0
    this.#listener.onRecovery(lost)
  }

  async #send(batch: Buffer): Promise<boolean> {
    let rest = batch
    try {
      // The line that was cut off must not swallow the next one.
      if (this.#inMidLine) await this.#writeSome(Buffer.of(NEWLINE))
      this.#inMidLine = false
      while (rest.length > 0) rest = rest.subarray(await this.#writeSome(rest))
      return true
    } catch (error) {
      if (rest.length < batch.length) this.#inMidLine = batch[batch.length - rest.length - 1] !== NEWLINE
      this.#lose(rest, systemCode(error) ?? 'unknown')
      return false
    }
  }

  #writeSome(bytes: Buffer): Promise<number> {
    return new Promise((resolve, reject) => {
      this.inCall = true
      write(this.#descriptor, bytes, (error, written) => {
        this.inCall = false
        if (error?.code === 'EAGAIN') later(RETRY_PAUSE, () => resolve(this.#writeSome(bytes)), FOREGROUND)
        else if (error) reject(error)
        else resolve(written)
      })
    })
  }

  #lose(bytes: Buffer, cause: string): void {
    const first = this.#lost === 0
    this.#lost += Math.max(1, bytes.filter((byte) => byte === NEWLINE).length)
    if (first) this.#listener.onLoss?.(cause)
  }
}
