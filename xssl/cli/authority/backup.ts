// Saving an authority, bringing it back, and recording what the backup missed.

import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { restoreAuthority } from '../../authority/backup/restore.ts'
import { hasProtectedKey } from '../../authority/state/keyring.ts'
import type { Authority } from '../../authority/types.ts'
import { formatTime } from '../../certificate/time.ts'
import { loadChainFile } from '../../files/chain-file.ts'
import { quote } from '../../json/text.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { warnIfCommitted } from '../../terminal/git.ts'
import { note, print, printJson, styled, warn } from '../../terminal/output.ts'
import { checkOutputs } from '../../terminal/output-files.ts'
import { describeError, usageError } from '../../terminal/run.ts'
import { report, reportIssued, summarizeRecord } from '../report.ts'

export async function backup(
  argument: string | undefined,
  options: AuthorityOptions & { out?: string },
): Promise<void> {
  if (argument !== undefined && options.out !== undefined) throw usageError('Name the file once: drop --out.')
  const file = argument ?? options.out ?? `xssl-${formatTime(Date.now()).replace(/[-:]/g, '')}.backup`
  // No --force: the file in the way may be the only good backup.
  if (existsSync(file))
    throw new XttpsError(
      'ALREADY_EXISTS',
      `${file} exists already, and a backup replaces nothing. Choose another name.`,
    )
  checkOutputs([{ path: file }], { reserved: [options.ca] })
  await withAuthority(options, (authority) => authority.backup(file))
  warnIfCommitted(file)
  report(options, { file }, () => print(styled('green', 'Saved'), ` ${file}. It holds the keys: keep it secret.`))
}

export async function restore(file: string, options: AuthorityOptions): Promise<void> {
  await restoreAuthority(file, options.ca, { note: options.note })
  report(options, { directory: options.ca }, () => print(styled('green', 'Restored'), ` ${options.ca} from ${file}`))
  note(
    'Revocations, bars and retirements made after the backup are missing. Before serving, add them with `xssl crl merge FILE`, from the latest `xssl crl export --full`.',
  )
  note('Certificates issued or renewed after the backup cannot renew until you give them to `xssl adopt FILE...`.')
  note('Operators, if there are any, are suspended until `xssl operator confirm NAME`.')
}

const isAuthority = (path: string): boolean => existsSync(join(path, 'authority.json'))

async function adoptFile(authority: Authority, file: string, { json }: AuthorityOptions): Promise<object> {
  const { leaf } = await loadChainFile(file)
  const record = await authority.adopt(leaf)
  if (!json) print(styled('green', 'Recorded'), ` ${leaf.subject} (serial ${leaf.serial}, ${record.status})`)
  return summarizeRecord(record)
}

/** Certificates run out while an authority is restored, so one bad file does not hold up the others. */
async function adoptEach(authority: Authority, files: string[], options: AuthorityOptions): Promise<object[]> {
  const records: object[] = []
  for (const file of files) {
    try {
      records.push(await adoptFile(authority, file, options))
    } catch (error) {
      warn(`${quote(file)} is not recorded. ${describeError(error)}`)
      process.exitCode = 1
    }
  }
  return records
}

export async function adopt(files: string[], options: AuthorityOptions & { replaces?: string }): Promise<void> {
  const [first, ...more] = files as [string, ...string[]]
  if (files.some(isAuthority)) {
    if (more.length > 0) throw usageError("Adopt an intermediate's directory by itself.")
    return adoptIssuer(first, options)
  }
  refuseFlags(options, ['replaces'], "is for an intermediate's directory")
  const result = await withAuthority(options, (authority) =>
    more.length > 0 ? adoptEach(authority, files, options) : adoptFile(authority, first, options),
  )
  if (options.json) printJson(result)
}

async function adoptIssuer(dir: string, options: AuthorityOptions & { replaces?: string }): Promise<void> {
  const issued = await withAuthority({ ...options, opensOtherKeys: hasProtectedKey(dir) }, (authority) =>
    authority.adoptIssuer(dir, { replaces: options.replaces }),
  )
  issued.warnings.forEach(warn)
  reportIssued(options, 'Adopted the intermediate', issued.certificate, { directory: options.ca })
  note(`Next: delete ${dir}, which still holds the key, and take a new backup.`)
}
