// How scripts learn the epoch, without which the store cannot notice lost writes. scripts.ts says what it is.
import { createHash } from 'node:crypto'
import { XttpsError } from '../../../crypto-core/error.ts'
import { NO_INFO, ON_REPLICA, SCRIPTS, type ScriptName } from './scripts.ts'

interface ScriptInput {
  keys: string[]
  arguments: string[]
}

interface Transaction {
  addCommand(words: string[]): Transaction
  exec(): Promise<unknown>
}

export interface ScriptRunner {
  eval(script: string, input: ScriptInput): Promise<unknown>
  evalSha(sha1: string, input: ScriptInput): Promise<unknown>
}

interface SingleServer extends ScriptRunner {
  multi(): Transaction
  sendCommand(words: string[]): Promise<unknown>
}

/** A server on which the store can never work, as against one that is down. */
export class Unfit extends XttpsError {
  constructor(why: string, cause?: unknown) {
    super('STORE_UNAVAILABLE', `This Redis cannot hold XTTPS sessions: ${why}`, { cause })
  }
}

const BLIND =
  'so writes lost in a restart or failover would go unnoticed, and requests could be replayed. ' +
  'Allow INFO, or use a database with neither replicas nor persistence, and say so with `ephemeral: true`.'
/** Tells a script to ask for the epoch itself. */
const ASK = ''
/** A database that can only lose everything at once has one history. */
const ONLY_EPOCH = '0'

/** The client gives a failed transaction's reasons in a list. */
function reasonOf(error: unknown): unknown {
  const { replies } = Object(error) as { replies?: unknown[] }
  return replies?.find((reply) => reply instanceof Error) ?? error
}

function says(error: unknown, pattern: RegExp): boolean {
  return error instanceof Error && pattern.test(error.message)
}

export class Epochs {
  readonly #runner: ScriptRunner
  readonly #ephemeral: boolean
  readonly #digests = new Map<ScriptName, string>()
  /** Set once a script was refused INFO: the replication ID that was last seen outside one. */
  #outside: string | undefined
  #checkedAlone: Promise<void> | undefined

  constructor(runner: ScriptRunner, ephemeral: boolean) {
    this.#runner = runner
    this.#ephemeral = ephemeral
  }

  async run(script: ScriptName, keys: string[], values: string[]): Promise<unknown> {
    if (this.#outside === undefined) {
      try {
        return await this.#evaluate(script, keys, [...values, ASK])
      } catch (error) {
        // The script stopped at its first line.
        if (!says(error, new RegExp(NO_INFO))) throw error
        this.#outside ??= ONLY_EPOCH
      }
    }
    if ('masters' in this.#runner) throw new Unfit('it is a cluster whose scripts cannot read INFO. Use one shard.')
    if (!this.#ephemeral) return this.#besideInfo(script, keys, values)
    await this.#checkAlone()
    return this.#evaluate(script, keys, [...values, ONLY_EPOCH])
  }

  async #evaluate(script: ScriptName, keys: string[], values: string[]): Promise<unknown> {
    // Redis knows a script by its SHA-1.
    const digest = this.#digests.get(script) ?? createHash('sha1').update(SCRIPTS[script]).digest('hex')
    this.#digests.set(script, digest)
    const input = { keys, arguments: values }
    try {
      return await this.#runner.evalSha(digest, input)
    } catch (error) {
      if (!says(error, /^NOSCRIPT/)) throw error
      return this.#runner.eval(SCRIPTS[script], input)
    }
  }

  /**
   * A transaction is as atomic as a script, so its INFO tells in which epoch the script ran. The script is given the
   * last one seen. If that was wrong, its answer is dropped, and what it wrote is void like all else of that epoch.
   */
  async #besideInfo(script: ScriptName, keys: string[], values: string[]): Promise<unknown> {
    if (this.#outside === ONLY_EPOCH) this.#outside = epochIn(await this.#info())
    for (let attempt = 0; attempt < 2; attempt++) {
      const assumed = this.#outside as string
      const words = ['EVAL', SCRIPTS[script], String(keys.length), ...keys, ...values, assumed]
      const transaction = (this.#runner as SingleServer).multi().addCommand(['INFO', 'replication']).addCommand(words)
      const [info, reply] = (await transaction.exec().catch(refused)) as unknown[]
      this.#outside = epochIn(String(info))
      if (this.#outside === assumed) return reply
    }
    throw new XttpsError('STORE_UNAVAILABLE', 'The replication ID of Redis keeps changing. Is it more than one shard?')
  }

  /** Snapshots do not show in INFO, so this catches only part of what would make `ephemeral` untrue. */
  #checkAlone(): Promise<void> {
    const check = (info: string): void => {
      if (!/^(?:connected_slaves:[1-9]|aof_enabled:1|role:slave)/m.test(info)) return
      throw new Unfit('`ephemeral` is set, but it has a replica or an append-only file.')
    }
    this.#checkedAlone ??= (this.#runner as SingleServer).sendCommand(['INFO']).then(
      (info) => check(String(info)),
      (error) => {
        if (says(error, REFUSAL)) return
        this.#checkedAlone = undefined
        throw error
      },
    )
    return this.#checkedAlone
  }

  async #info(): Promise<string> {
    return String(await (this.#runner as SingleServer).sendCommand(['INFO', 'replication']).catch(refused))
  }
}

const REFUSAL = /^(?:NOPERM|EXECABORT|ERR).*(?:unknown command|permissions|not (?:allowed|supported))/is

function refused(error: unknown): never {
  const reason = reasonOf(error)
  if (!says(reason, REFUSAL)) throw reason
  throw new Unfit(`it refuses INFO in scripts and beside them (${(reason as Error).message}), ${BLIND}`, reason)
}

function epochIn(info: string): string {
  const [, epoch] = /^master_replid:([0-9a-f]+)/m.exec(info) ?? []
  if (!epoch) throw new Unfit(`it reports no replication ID, ${BLIND}`)
  if (/^role:master/m.test(info)) return epoch
  throw new XttpsError('STORE_UNAVAILABLE', ON_REPLICA)
}
