import { fromUtf8, utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { Reader } from '../../protocol/wire/reader.ts'
import { Writer } from '../../protocol/wire/writer.ts'
import { type ListedSession, type NewSession, NO_DATA, type SessionData, type SessionStore } from '../store.ts'
import type { Backend, Enrolment, Field, Kept } from './backend.ts'
import { type Keyring, nameOf } from './keyring.ts'

/** The most unexpired challenges that are remembered as spent, for all instances together. */
const SPENT_CHALLENGES = 1_000_000
/** The most batches of overdue entries that one handshake looks through in search of room. */
const REVIEW_ROUNDS = 8
/** The request that leaves with HSF is its session's first. */
const EARLY_NUMBER = 0

function parseEntry(plaintext: Uint8Array): [key: string, json: string] | undefined {
  try {
    const [key, json] = JSON.parse(fromUtf8(plaintext))
    return typeof key === 'string' && typeof json === 'string' ? [key, json] : undefined
  } catch {
    return undefined
  }
}

/** A session store whose backend is trusted to be atomic, but sees no secret. A value that fails to open counts as gone. */
export class SealedStore implements SessionStore {
  readonly challengeKeys: readonly Uint8Array[]
  readonly #backend: Backend
  readonly #keyring: Keyring

  constructor(backend: Backend, keyring: Keyring) {
    this.challengeKeys = keyring.challengeKeys
    this.#backend = backend
    this.#keyring = keyring
  }

  async spendChallenge(id: string, lifetime: number, age: number): Promise<boolean> {
    const outcome = await this.#backend.spend(nameOf(id), lifetime, SPENT_CHALLENGES, age)
    if (outcome === 'forgotten') {
      throw new XttpsError('SESSION_LOST', 'The session store restarted or failed over since the challenge was issued.')
    }
    if (outcome === 'full') throw new XttpsError('OVERLOADED', 'Too many challenges were solved within their lifetime.')
    return outcome === 'fresh'
  }

  putPending(id: string, state: Uint8Array, { lifetime, limit }: { lifetime: number; limit: number }): Promise<void> {
    const name = nameOf(id)
    return this.#backend.putPending(name, this.#keyring.seal(`pending:${name}`, state), lifetime, limit)
  }

  async getPending(id: string): Promise<Uint8Array | undefined> {
    const name = nameOf(id)
    const sealed = await this.#backend.getPending(name)
    return sealed === undefined ? undefined : this.#keyring.open(`pending:${name}`, sealed)
  }

  takePending(id: string): Promise<boolean> {
    return this.#backend.takePending(nameOf(id))
  }

  async createSession(id: string, state: Uint8Array, options: NewSession): Promise<boolean> {
    const name = nameOf(id)
    const sealed = this.#keyring.seal(`session:${name}`, new Writer().text8(id).bytes(state).view())
    // The session comes first, so that whoever finds its name in the register can also delete it.
    if (!(await this.#backend.create(name, sealed, options.idleTimeout))) return false
    let accepted = false
    try {
      accepted = await this.#enrol(name, { ...options, owner: this.#keyring.blind('owner', options.owner)[0] })
      if (!accepted) await this.#ruleOutEarlyRequest(name)
    } finally {
      if (!accepted) await this.#backend.remove(name)
    }
    return accepted
  }

  async getSession(id: string): Promise<Uint8Array | undefined> {
    const name = nameOf(id)
    const [kept] = await this.#backend.peek([name])
    return this.#openSession(name, kept)?.state
  }

  async admit(id: string, number: number): Promise<SessionData | 'replayed' | 'unknown'> {
    const name = nameOf(id)
    const fields = await this.#backend.admit(name, number)
    if (typeof fields === 'string') return fields
    if (fields.length === 0) return NO_DATA
    const data = new Map<string, string>()
    for (const field of fields) {
      const opened = this.#keyring.open(`data:${name}:${field.name}`, field.sealed)
      const entry = opened && parseEntry(opened)
      if (!entry) return 'unknown'
      data.set(...entry)
    }
    return data
  }

  touch(id: string): Promise<boolean> {
    return this.#backend.touch(nameOf(id))
  }

  setData(id: string, key: string, json: string | undefined, limit: number): Promise<'stored' | 'full' | 'unknown'> {
    const name = nameOf(id)
    // An earlier value may sit under the name that any of the secrets gives it.
    const drop = this.#keyring.blind('data', id, key)
    const fieldFor = (value: string): Field => ({
      name: drop[0],
      sealed: this.#keyring.seal(`data:${name}:${drop[0]}`, utf8(JSON.stringify([key, value]))),
      size: utf8(key + value).length,
    })
    return this.#backend.setData(name, { drop, field: json === undefined ? undefined : fieldFor(json), limit })
  }

  async listSessions(): Promise<ListedSession[]> {
    const listed: ListedSession[] = []
    let cursor: string | undefined
    do {
      const { names, next } = await this.#backend.page(cursor)
      const kept = await this.#backend.peek(names)
      listed.push(...names.flatMap((name, index) => this.#openSession(name, kept[index]) ?? []))
      cursor = next
    } while (cursor !== undefined)
    return listed
  }

  async deleteSession(id: string): Promise<boolean> {
    const name = nameOf(id)
    const removed = await this.#backend.remove(name)
    await this.#backend.settle([[name, 0]])
    return removed
  }

  /**
   * Clients take a refused session for one that never existed, and send its early request again. This one did exist for
   * a moment, so it is refused only once that request's number is used up here.
   */
  async #ruleOutEarlyRequest(name: string): Promise<void> {
    if (Array.isArray(await this.#backend.admit(name, EARLY_NUMBER))) return
    throw new XttpsError('OVERLOADED', 'The session store is full.')
  }

  #openSession(name: string, kept: Kept | undefined): ListedSession | undefined {
    const opened = kept && this.#keyring.open(`session:${name}`, kept.sealed)
    if (!opened) return undefined
    const reader = new Reader(opened)
    return { id: reader.text8(), state: reader.bytes(reader.remaining), lastUsedAt: Date.now() - kept.idleFor }
  }

  /** Each new session pays for one batch of the register's upkeep, and for more only when it finds no room. */
  async #enrol(name: string, options: NewSession): Promise<boolean> {
    for (let round = 0; ; round++) {
      const review: Enrolment['review'] = round === 0 ? 'always' : round < REVIEW_ROUNDS ? 'at-a-cap' : 'never'
      const outcome = await this.#backend.enrol(name, { ...options, review })
      if ('accepted' in outcome) {
        if (outcome.displaced) await this.#backend.remove(outcome.displaced)
        return outcome.accepted
      }
      const kept = await this.#backend.peek(outcome.overdue)
      await this.#backend.settle(outcome.overdue.map((entry, index) => [entry, kept[index]?.timeLeft ?? 0]))
    }
  }
}
