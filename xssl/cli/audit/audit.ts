import { type AuditEvent, type AuditFilter, MAX_PAGE, USUAL_PAGE } from '../../authority/audit/types.ts'
import { describeActor, describeDetails } from '../../authority/audit/wording.ts'
import type { Authority } from '../../authority/types.ts'
import { printLongTable } from '../../terminal/layout.ts'
import { note, printJsonArray, type Text } from '../../terminal/output.ts'
import { type RemoteFlags, withOperated } from '../operators/remote.ts'

type Trail = Pick<Authority, 'audit'>

interface AuditOptions extends RemoteFlags, AuditFilter {
  all?: boolean
}

export function audit(options: AuditOptions): Promise<void> {
  return withOperated(options, (authority) => reportTrail(authority, options))
}

async function reportTrail(trail: Trail, options: AuditOptions): Promise<void> {
  const { since, subject, actor, before, after, limit = USUAL_PAGE } = options
  const filter = { since, subject, actor, before, after, limit }
  if (options.all) return printEvents(options, allPages(trail, filter))
  const page = await trail.audit(filter)
  await printEvents(options, only(page))
  if (page.length < limit) return
  const next = after === undefined ? `--before ${page[0]?.number}` : `--after ${page.at(-1)?.number}`
  note(`There may be more. For the next page give ${next}, or give --all.`)
}

async function* only(page: AuditEvent[]): AsyncGenerator<AuditEvent[]> {
  yield page
}

async function* allPages(trail: Trail, filter: AuditFilter): AsyncGenerator<AuditEvent[]> {
  for (let after: number | undefined = filter.after ?? 0; after !== undefined; ) {
    const page: AuditEvent[] = await trail.audit({ ...filter, after, limit: MAX_PAGE })
    yield page
    after = page[MAX_PAGE - 1]?.number
  }
}

function printEvents({ json }: AuditOptions, pages: AsyncIterable<AuditEvent[]>): Promise<void> {
  if (json) return printJsonArray(pages)
  return printLongTable(['NUMBER', 'TIME', 'ACTION', 'TARGET', 'ACTOR', 'DETAILS'], rowsOf(pages))
}

async function* rowsOf(pages: AsyncIterable<AuditEvent[]>): AsyncGenerator<Text[][]> {
  for await (const page of pages) {
    yield page.map((event) => {
      const { number, time, action, target = '', actor } = event
      return [String(number), time, action, target, describeActor(actor), describeDetails(event)]
    })
  }
}
