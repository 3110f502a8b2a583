// Counts requests for `/metrics`, and keeps who calls what for the page. Callers choose what they send, so both are bounded.
import type { Sample } from '../../xssl/dashboard/prometheus.ts'
import { type Call, methodAndPath } from '../server/access-control.ts'

export const MAX_SERIES = 2000
/** For peers, and as many again for plain callers, so that strangers cannot push peers off the page. */
export const MAX_CALL_ROWS = 200
const MAX_TEXT = 200
const OTHER_RULES = '(other)'

/** The requests of one caller, with one method and rule, whose paths begin with the same segment. */
export interface CallRow {
  readonly via: Call['via']
  readonly who: string
  readonly method: string
  readonly rule: string | undefined
  /** Those of the last request. */
  readonly path: string
  readonly wouldBeRefused: boolean | undefined
  readonly status: number | undefined
  readonly at: number
  readonly times: number
}

function headerOf({ request }: Call, wanted: string): string | undefined {
  const headers = request === 'TCP' ? [] : (request.headers ?? [])
  const at = headers.findLastIndex((name, index) => index % 2 === 0 && name.toLowerCase() === wanted)
  return at < 0 ? undefined : headers[at + 1]
}

/** A plain caller has no name. What it and the proxies say of it is shown as a hint, and decides nothing. */
function whoMade(call: Call): string {
  if (call.via === 'tunnel') return call.peer?.subject ?? '(no certificate)'
  const forwarded = headerOf(call, 'x-forwarded-for')
  const address = [forwarded, call.caller.remoteAddress].filter(Boolean).join(' through ')
  return [address, headerOf(call, 'user-agent')].filter(Boolean).join(', ').slice(0, MAX_TEXT) || '(unknown)'
}

export class Calls {
  readonly #series = new Map<string, number>()
  /** Least recent first. */
  readonly #rows = { tunnel: new Map<string, CallRow>(), plain: new Map<string, CallRow>() }

  note(call: Call, status: number | undefined): void {
    const series = (rule: string): string => `${call.via}\n${status ?? 'none'}\n${rule}`
    const own = series(call.rule ?? '')
    const counted = this.#series.size < MAX_SERIES || this.#series.has(own) ? own : series(OTHER_RULES)
    this.#series.set(counted, (this.#series.get(counted) ?? 0) + 1)
    this.#noteRow(call, status)
  }

  samples(): Sample[] {
    return [...this.#series].map(([series, times]) => {
      const [via = '', status = '', rule = ''] = series.split('\n')
      return [{ via, rule, status }, times]
    })
  }

  /** Newest first. */
  rows(via: Call['via']): CallRow[] {
    return [...this.#rows[via].values()].reverse()
  }

  #noteRow(call: Call, status: number | undefined): void {
    const { via, rule, wouldBeRefused } = call
    const asked = methodAndPath(call.request)
    const [who, method, path] = [whoMade(call), asked.method, asked.path.slice(0, MAX_TEXT)]
    const rows = this.#rows[via]
    const key = [who, method, rule, path.split('/', 2)[1]].join('\n')
    const times = (rows.get(key)?.times ?? 0) + 1
    rows.delete(key)
    if (rows.size >= MAX_CALL_ROWS) rows.delete(rows.keys().next().value as string)
    rows.set(key, { via, who, method, rule, path, wouldBeRefused, status, at: Date.now(), times })
  }
}
