import { join } from 'node:path'
import { MAX_EXPORT_BYTES } from '../../authority/revoking/full-format.ts'
import type { FullExport } from '../../authority/types.ts'
import { parseFile } from '../../files/read.ts'
import { writeFiles } from '../../files/write.ts'
import type { RevocationList } from '../../revocation/documents/types.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { note, print, printJson, styled, warn } from '../../terminal/output.ts'
import { checkOutputs } from '../../terminal/output-files.ts'
import { counted, report, when } from '../report.ts'

interface ExportFlags extends AuthorityOptions {
  issuer?: string
  validFor?: number
  full?: boolean
  out?: string
  force?: boolean
}

export async function exportList(options: ExportFlags): Promise<void> {
  const { issuer, validFor, full, force } = options
  const out = options.out === '-' ? undefined : options.out
  if (out) checkOutputs([{ path: out }], { force, inputs: [options.passwordFile], reserved: [options.ca] })
  const file = await withAuthority<FullExport | RevocationList>(options, (authority) =>
    full ? authority.exportList({ issuer, validFor, full }) : authority.exportList({ issuer, validFor }),
  )
  if (!out) return printJson(file, { compact: true })
  writeFiles([{ path: out, data: `${JSON.stringify(file)}\n`, secret: full }], { overwrite: force })
  if (file.type === 'full-export') reportFull(options, out, file)
  else reportList(options, out, file)
}

function reportList(options: ExportFlags, file: string, list: RevocationList): void {
  const { issuer, number, next_update, entries } = list
  report(options, { file, issuer, number, next_update, entries: entries.length }, () =>
    print(
      styled('green', 'Exported'),
      ` ${counted(entries.length, 'entry', 'entries')} to ${file}, good until ${when(next_update)}`,
    ),
  )
}

function reportFull(options: ExportFlags, file: string, { issuer, number, revocations, lists }: FullExport): void {
  const entries = revocations.reduce((sum, each) => sum + each.entries.length, 0)
  const [next_update] = lists.map((list) => list.next_update).sort()
  report(options, { file, issuer, number, next_update, entries }, () =>
    print(
      styled('green', 'Exported'),
      ` ${counted(entries, 'revocation')}, and all else that withdraws trust, to ${file}. Do not publish it.`,
      next_update ? ` Its lists are good until ${when(next_update)}.` : '',
    ),
  )
}

export async function mergeList(file: string, options: AuthorityOptions): Promise<void> {
  const merged = await withAuthority(options, (authority) =>
    parseFile(file, (bytes) => authority.mergeList(bytes), MAX_EXPORT_BYTES),
  )
  const { number, added, withdrawn, warnings } = merged
  warnings.forEach(warn)
  const news = [counted(added, 'new revocation')]
  if (withdrawn) {
    news.push(
      counted(withdrawn.renewals, 'closed renewal'),
      counted(withdrawn.roots.length, 'retired root'),
      counted(withdrawn.subjects.length, 'bar'),
      counted(withdrawn.providers.length, 'removed provider'),
    )
  }
  report(options, merged, () =>
    print(styled('green', 'Merged'), ` ${withdrawn ? 'full export' : 'list'} ${number}: ${news.join(', ')}`),
  )
  if (withdrawn?.roots.length)
    note(`Next: give ${join(options.ca, 'root.cert.json')} to every peer that does not follow.`)
}
