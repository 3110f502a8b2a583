import { XttpsError } from '../../crypto-core/error.ts'

/** Clients without a certificate count as one owner. */
export const ANONYMOUS = ''
/** Connections that have yet to finish their handshake count as one owner too. */
export const UNPROVEN = 'unproven'

const SHARES = { ofOneKey: 1 / 4, ofAnonymous: 1 / 2 }
/** New work is refused at this part of a limit, which leaves the rest to the work that has begun. */
const NEW_WORK_LIMIT = 3 / 4
/** Flow-control credit is granted in advance only up to this part of a limit, so that it never blocks new work. */
const CREDIT_LIMIT = 1 / 4

/** Buffers count in whole multiples of this. The fixed costs of sessions and requests cover the rest. */
const GRANULARITY = 1024

/** A class of its own, since it is no fault of the route whose response it stops. */
export class OverBudget extends XttpsError {}

export function overBudget(): XttpsError {
  return new OverBudget('OVERLOADED', 'This peer, or all together, would hold more than limits.memory allows.')
}

/** The bytes that peers make an endpoint hold, in all and for each key. */
export class MemoryBudget {
  readonly #limit: number
  readonly #byOwner = new Map<string, number>()
  #total = 0

  constructor(limit: number) {
    this.#limit = limit
  }

  shareOf(owner: string): number {
    return this.#limit * (owner === ANONYMOUS ? SHARES.ofAnonymous : SHARES.ofOneKey)
  }

  /** Whether the owner may begin something new, of this size. */
  hasRoom(owner: string, bytes: number = 0): boolean {
    return this.#fits(owner, bytes, NEW_WORK_LIMIT)
  }

  hasRoomForCredit(owner: string, bytes: number): boolean {
    return this.#fits(owner, bytes, CREDIT_LIMIT)
  }

  /** Counts bytes that are held, or with a negative number, no longer held. False if that passes a limit. */
  add(owner: string, bytes: number): boolean {
    const held = (this.#byOwner.get(owner) ?? 0) + bytes
    if (held > 0) this.#byOwner.set(owner, held)
    else this.#byOwner.delete(owner)
    this.#total += bytes
    return bytes <= 0 || this.#fits(owner, 0, 1)
  }

  #fits(owner: string, bytes: number, part: number): boolean {
    const held = this.#byOwner.get(owner) ?? 0
    return held + bytes <= this.shareOf(owner) * part && this.#total + bytes <= this.#limit * part
  }
}

/** Whom some reservations count against, and their sum. */
interface Account {
  owner: string
  bytes: number
}

/** The part of an owner's share that one buffer uses. */
export class MemoryReservation {
  readonly #budget: MemoryBudget
  readonly #account: Account
  #bytes: number | undefined = 0

  constructor(budget: MemoryBudget, owner: string | Account) {
    this.#budget = budget
    this.#account = typeof owner === 'string' ? { owner, bytes: 0 } : owner
  }

  /** Another reservation of the same owner. */
  another(): MemoryReservation {
    return new MemoryReservation(this.#budget, this.#account)
  }

  /** Whether another owner has room for all that `moveTo` would bring it. */
  canMoveTo(owner: string): boolean {
    return owner === this.#account.owner || this.#budget.hasRoom(owner, this.#account.bytes)
  }

  /** Gives this reservation to another owner, with all that are related to it through `another`. */
  moveTo(owner: string): void {
    const account = this.#account
    this.#budget.add(account.owner, -account.bytes)
    this.#budget.add(owner, account.bytes)
    account.owner = owner
  }

  hasRoom(bytes?: number): boolean {
    return this.#budget.hasRoom(this.#account.owner, bytes)
  }

  /** Counts bytes that a peer is about to be allowed to send. False, and counts nothing, past `CREDIT_LIMIT`. */
  reserve(bytes: number): boolean {
    return this.#budget.hasRoomForCredit(this.#account.owner, bytes) && this.resize(bytes)
  }

  /** False if the buffer has grown past a limit: its holder must then give it up. */
  resize(exactly: number): boolean {
    const bytes = exactly - (exactly % GRANULARITY)
    if (this.#bytes === undefined || bytes === this.#bytes) return true
    const more = bytes - this.#bytes
    this.#bytes = bytes
    this.#account.bytes += more
    return this.#budget.add(this.#account.owner, more)
  }

  /** For a buffer whose size is the application's choice. It counts as a quarter share at most, so that any one can be sent. */
  resizeOwn(bytes: number): boolean {
    return this.resize(Math.min(bytes, Math.floor(this.#budget.shareOf(this.#account.owner) / 4)))
  }

  /** Gives every byte back. Later calls to `resize` count nothing. */
  close(): void {
    this.resize(0)
    this.#bytes = undefined
  }
}
