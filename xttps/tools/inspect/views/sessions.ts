import { MAX_GROUPED_CHARACTERS, MAX_TIMELINE_LINES } from '../limits.ts'
import type { Flow, Packet } from '../packet.ts'

export interface Row {
  number: number
  flow: Flow
  carrier: Packet['carrier']
  refused: boolean
  html: string
}

export interface Group {
  /** Undefined for a handshake that never got as far as a session. */
  session: string | undefined
  rows: Row[]
}

/**
 * Gathers rows by session, over however many connections. The first messages of a handshake name none, and join the
 * session that follows them on their connection. Past a bound, what has gathered is given out, and gathering starts anew.
 */
export class SessionGroups {
  readonly #give: (group: Group) => void
  readonly #groups = new Set<Group>()
  readonly #named = new Map<string, Group>()
  readonly #unnamed = new Map<Flow, Group>()
  readonly #latest = new Map<Flow, Group>()
  #rows = 0
  #characters = 0

  constructor(give: (group: Group) => void) {
    this.#give = give
  }

  add(packet: Packet, row: Row): void {
    const group = this.#groupOf(packet)
    group.rows.push(row)
    this.#groups.add(group)
    this.#latest.set(packet.flow, group)
    this.#characters += row.html.length
    if (++this.#rows >= MAX_TIMELINE_LINES || this.#characters >= MAX_GROUPED_CHARACTERS) this.flush()
  }

  flush(): void {
    const byNumber = (one: Row, other: Row): number => one.number - other.number
    const groups = [...this.#groups].map(({ session, rows }) => ({ session, rows: rows.sort(byNumber) }))
    for (const group of groups.sort((one, other) => byNumber(one.rows[0] as Row, other.rows[0] as Row)))
      this.#give(group)
    for (const table of [this.#groups, this.#named, this.#unnamed, this.#latest]) table.clear()
    this.#rows = 0
    this.#characters = 0
  }

  #groupOf({ protocol, session, flow, type }: Packet): Group {
    const opening = type === 'HPW' ? undefined : this.#unnamed.get(flow)
    if (session === undefined) {
      const latest = protocol === 'xttps' && !/^H[PS].$/.test(type) ? this.#latest.get(flow) : undefined
      if (latest) return latest
      const group = opening ?? { session, rows: [] }
      this.#unnamed.set(flow, group)
      return group
    }
    const key = `${protocol} ${session}`
    const group = this.#named.get(key) ?? { session, rows: [] }
    this.#named.set(key, group)
    if (opening && /^HS[RF]$/.test(type)) {
      group.rows = group.rows.concat(opening.rows)
      this.#groups.delete(opening)
      this.#unnamed.delete(flow)
    }
    return group
  }
}
