import { resolve } from 'node:path'
import { type CommandLine, programName, runCommand } from '../../files/program.ts'
import { warn } from '../../terminal/output.ts'

/** What `enroll` and `renew` take for the programs that read the identity file. */
export interface ReaderFlags {
  mode?: number
  exec?: CommandLine
}

const LIMITS = { timeout: 30_000, maxBytes: 1024 * 1024 }

/** The program of `--exec`. It runs once at a time, and changes that come meanwhile share the next run. */
export class Hook {
  readonly #command: CommandLine | undefined
  readonly #closed = new AbortController()
  #last: Promise<void> = Promise.resolve()
  #isQueued = false

  constructor(command: CommandLine | undefined) {
    this.#command = command
  }

  /** Never rejects: the identity is saved, whatever becomes of the program. */
  run(identityFile: string): Promise<void> {
    const command = this.#command
    if (!command || this.#isQueued) return this.#last
    const { signal } = this.#closed
    this.#isQueued = true
    this.#last = this.#last.then(async () => {
      this.#isQueued = false
      if (signal.aborted) return
      const env = { XSSL_IDENTITY_FILE: resolve(identityFile) }
      await runCommand(command, { ...LIMITS, env, signal }).catch(({ message }: Error) => {
        warn(`${programName(command)}, which --exec names, ${signal.aborted ? 'is ended with the watch' : message}.`)
      })
    })
    return this.#last
  }

  /** Ends a run, which would otherwise outlive this process and its time limit. */
  close(): void {
    this.#closed.abort()
  }
}
