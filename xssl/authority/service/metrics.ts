import { parseTime } from '../../certificate/time.ts'
import { family, type Sample } from '../../dashboard/prometheus.ts'
import { monotonicClock } from '../../runtime/clock.ts'
import type { Core } from '../state/core.ts'
import { possibleSigners } from '../state/evidence-signer.ts'
import { activeIssuer, type Issuer, loadIssuers } from '../state/issuers.ts'
import { keptList } from '../state/kept-lists.ts'
import { neededLists } from '../state/needs.ts'
import { censusKey, status } from '../status.ts'
import type { AuthorityStatus } from '../types.ts'

/** Counting certificates reads them all, and anyone may ask: a count is reused while nothing changes. */
const CENSUS_LIFE = 10_000

function forEach(issuers: readonly Issuer[], value: (issuer: Issuer) => number): Sample[] {
  return issuers.map((issuer) => [{ issuer: issuer.hash, kind: issuer.kind }, value(issuer)])
}

/** Of the lists that peers need and that the service cannot sign anew, such as an offline root's. 0 where there is none. */
async function keptListEnds(core: Core, issuers: readonly Issuer[]): Promise<Sample[]> {
  const ends: Sample[] = []
  for (const issuer of await neededLists(core, issuers)) {
    if (possibleSigners(core, issuers, issuer).length > 0) continue
    const end = (await keptList(core, issuer))?.nextUpdate ?? 0
    ends.push(...forEach([issuer], () => end / 1000))
  }
  return ends
}

/** Labels hold only route names, codes and hashes, never text from a user. */
export class Metrics {
  readonly #core: Core
  readonly #requests = new Map<string, Sample>()
  #census: { at: number; sizes: string; status: Promise<AuthorityStatus> } | undefined

  constructor(core: Core) {
    this.#core = core
  }

  count(route: string, code: number): void {
    const key = `${route} ${code}`
    this.#requests.set(key, [{ route, code: String(code) }, (this.#requests.get(key)?.[1] ?? 0) + 1])
  }

  async render(subscribers: number, isHealthy: boolean): Promise<string> {
    const issuers = await loadIssuers(this.#core.database)
    const sizes = censusKey(issuers)
    if (this.#census?.sizes !== sizes || monotonicClock() - this.#census.at > CENSUS_LIFE) {
      this.#census = { at: monotonicClock(), sizes, status: status(this.#core) }
    }
    const { certificates, warnings } = await this.#census.status
    const { expiringSoon, ...counts } = certificates
    const byStatus = Object.entries(counts).map(([name, count]): Sample => [{ status: name }, count])
    const expiries = forEach(issuers, ({ certificate }) => parseTime(certificate.valid_to) / 1000)
    const listed = issuers.filter(({ kind }) => kind !== 'status')
    const numbers = forEach(listed, ({ listNumber }) => listNumber)
    const logSizes = forEach(listed, ({ logSize }) => logSize)
    const activeEnd = parseTime(activeIssuer(issuers, this.#core.now()).certificate.valid_to) / 1000
    const listEnds = await keptListEnds(this.#core, issuers)
    return [
      family('xssl_healthy', 'gauge', 'Whether /health is 200.', Number(isHealthy)),
      family('xssl_requests_total', 'counter', 'Requests answered by this node.', [...this.#requests.values()]),
      family('xssl_subscribers', 'gauge', 'Open event streams on this node.', subscribers),
      family('xssl_certificates', 'gauge', 'Leaf certificates on record.', byStatus),
      family('xssl_certificates_due', 'gauge', 'Valid leaves in the last third of their life.', expiringSoon),
      family('xssl_issuer_expiry_timestamp_seconds', 'gauge', 'When each issuer expires.', expiries),
      family('xssl_active_issuer_expiry_timestamp_seconds', 'gauge', 'When the one that issues expires.', activeEnd),
      family('xssl_merged_list_expiry_timestamp_seconds', 'gauge', 'When each merged list runs out.', listEnds),
      family('xssl_list_number', 'gauge', "Each issuer's latest list number.", numbers),
      family('xssl_log_entries', 'gauge', "Entries in each issuer's log.", logSizes),
      family('xssl_warnings', 'gauge', 'Things that need the operator; xssl status names them.', warnings.length),
    ].join('')
  }
}
