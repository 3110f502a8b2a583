import { type Bytes, fromUtf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type PublishedList, publishList } from '../../revocation/documents/publish.ts'
import { MINUTE } from '../../runtime/durations.ts'
import { within } from '../../runtime/timers.ts'
import type { Core } from '../state/core.ts'
import { evidenceSigner, possibleSigners } from '../state/evidence-signer.ts'
import { type Issuer, loadIssuers, nameOf } from '../state/issuers.ts'
import { hasRevokedSigner, keepList, keptList } from '../state/kept-lists.ts'
import { advanceList, rowsBetween } from '../state/revocations.ts'
import { listLife } from '../state/settings.ts'
import { isDatabaseFault, type Sql } from '../store/database.ts'

const RESIGN_AFTER = 5 * MINUTE
/** The longest that a list waits for a write which it can do without. */
const WRITE_WAIT = 1000
const UNWRITTEN = 'The database took no write when a list was last signed. Lists are served, but revoking may fail.'

export type ServedList = Pick<PublishedList, 'number' | 'etag' | 'full' | 'since'>

interface Signed {
  list: PublishedList
  at: number
}

export function issuerWithHash(issuers: readonly Issuer[], hash: string): Issuer {
  const issuer = issuers.find((candidate) => candidate.hash === hash && candidate.kind !== 'status')
  if (!issuer) throw new XttpsError('NOT_FOUND', 'This service has no issuer with that identity hash.')
  return issuer
}

/** Keeps each issuer's list signed and current. The database is the only state that nodes share. */
export class Publisher {
  readonly #core: Core
  readonly #signed = new Map<string, Signed>()
  readonly #turns = new Map<string, Promise<unknown>>()
  readonly #report: (error: unknown) => void
  #isUnwritten = false

  constructor(core: Core, report: (error: unknown) => void) {
    this.#core = core
    this.#report = report
  }

  get warnings(): string[] {
    return this.#isUnwritten ? [UNWRITTEN] : []
  }

  /** A list that holds every revocation committed before `issuers` was read. */
  async current(issuers: readonly Issuer[], hash: string): Promise<ServedList> {
    const issuer = issuerWithHash(issuers, hash)
    if (possibleSigners(this.#core, issuers, issuer).length === 0) return this.#keptList(issuer)
    const ready = this.#upToDate(issuer)
    if (ready) return ready
    // Callers queue, and each looks again: a signing already under way may have begun before their revocation.
    const turn = (this.#turns.get(hash) ?? Promise.resolve()).then(() => this.#refresh(hash))
    this.#turns.set(
      hash,
      turn.catch(() => undefined),
    )
    return turn
  }

  #upToDate({ hash, listNumber }: Issuer): PublishedList | undefined {
    const signed = this.#signed.get(hash)
    if (signed?.list.number !== listNumber) return undefined
    const age = this.#core.now() - signed.at
    const keepFor = Math.min(RESIGN_AFTER, Math.max(1000, (signed.list.nextUpdate - signed.at) / 3))
    return age > -MINUTE && age < keepFor ? signed.list : undefined
  }

  async #refresh(hash: string): Promise<PublishedList> {
    const core = this.#core
    const issuers = await loadIssuers(core.database)
    const issuer = issuerWithHash(issuers, hash)
    const ready = this.#upToDate(issuer)
    if (ready) return ready
    const signer = await evidenceSigner(core, issuers, issuer)
    const last = this.#signed.get(hash)?.list
    const at = core.now()
    // A number that went down means that the database was restored under this process.
    const previous = last && last.number <= issuer.listNumber && last.leadsTo(at) ? last : undefined
    const number =
      previous && previous.number < issuer.listNumber ? issuer.listNumber : await this.#nextNumber(issuer, at, last)
    const rows = await rowsBetween(core.database, issuer, previous?.number ?? 0, number)
    const list = await publishList({ signer, number, now: at, rows, previous, lifetime: await listLife(core.database) })
    await this.#keepAhead(issuers, issuer, list, at)
    this.#signed.set(hash, { list, at })
    return list
  }

  /** A new number makes verifiers fetch the new dates at once. Under the recorded one, the list is as complete. */
  async #nextNumber(issuer: Issuer, now: number, last: PublishedList | undefined): Promise<number> {
    const advance = (sql: Sql): Promise<number> => advanceList(sql, issuer, now, last?.number)
    if (last && last.number > issuer.listNumber) return this.#core.database.upkeep(advance)
    return (await this.#tryWrite(advance)) ?? issuer.listNumber
  }

  /** What can be read is served, though the database is full, read-only or locked. A refusal by the gate still throws. */
  async #tryWrite<T>(work: (sql: Sql) => Promise<T>): Promise<T | undefined> {
    const writing = this.#core.database.upkeep(work).then((result) => {
      this.#isUnwritten = false
      return result
    })
    try {
      return await within(WRITE_WAIT, 'A write to the database', writing)
    } catch (error) {
      if (!isDatabaseFault(error) && (error as XttpsError).code !== 'TIMEOUT') throw error
      this.#isUnwritten = true
      this.#report(error)
      return undefined
    }
  }

  /**
   * Verifiers take no list with a lower number than they hold. So an export that outlasts the list about to be served
   * is signed again, with the same end and the next number, and is ready for the moment at which the key is taken away.
   */
  async #keepAhead(issuers: readonly Issuer[], issuer: Issuer, served: PublishedList, now: number): Promise<void> {
    const core = this.#core
    const kept = await keptList(core, issuer)
    if (!kept || kept.number > served.number) return
    const lifetime = kept.nextUpdate - Math.max(now, kept.thisUpdate)
    if (now + lifetime < served.nextUpdate + 1000 || (await hasRevokedSigner(core.database, issuer, kept))) return
    const signer = await evidenceSigner(core, issuers, issuer, lifetime)
    const ahead = await publishList({ signer, number: served.number + 1, now, rows: [], previous: served, lifetime })
    await this.#tryWrite((sql) => keepList(sql, issuer.hash, ahead.number, fromUtf8(ahead.full())))
  }

  /** The list that an offline issuer exported, as it was signed. */
  async #keptList(issuer: Issuer): Promise<ServedList> {
    const kept = await keptList(this.#core, issuer)
    if (!kept) {
      throw new XttpsError('NOT_FOUND', `This service has no list of ${nameOf(issuer)}. Export one and merge it here.`)
    }
    const { number, bytes } = kept
    return {
      number,
      etag: `"${number}"`,
      full: (): Bytes => bytes,
      since: async (held: number): Promise<Bytes | undefined> => (held === number ? undefined : bytes),
    }
  }
}
