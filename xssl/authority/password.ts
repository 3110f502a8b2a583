import { XttpsError } from '../../crypto-core/error.ts'
import { printable } from '../json/text.ts'
import type { Core } from './state/core.ts'
import { writeOwnFiles } from './state/directory.ts'
import { isUsable, loadIssuers, nameOf, ownIssuers } from './state/issuers.ts'
import { keyFileNames } from './state/keyring.ts'

export async function changePassword(core: Core, password: string | undefined): Promise<void> {
  const { dir, database, keys } = core
  if (password !== undefined && keyFileNames(dir).length === 0) {
    const remedy = 'Put the keys back first. A key in hardware has no password here.'
    throw new XttpsError('NOT_FOUND', `${printable(dir)} holds no key file to protect. ${remedy}`)
  }
  const { files, untouched } = await keys.reprotect(password)
  let isChanged = false
  try {
    await database.write(async (sql) => {
      sql.record({ action: 'password', details: { keys: password === undefined ? 'unprotected' : 'protected' } })
      writeOwnFiles(dir, files, { overwrite: true })
      isChanged = true
    })
  } catch (error) {
    if (!isChanged) throw error
    // No rollback undoes a file. An operator who heard of a failure would throw the new password away.
    core.warn(`The password is changed, but the audit trail does not show it. ${(error as Error).message}`)
  }
  keys.usePassword(password)

  for (const path of untouched)
    core.warn(`The status key ${printable(path)} stays as it was, for a service that lacks this password.`)
  for (const issuer of ownIssuers(await loadIssuers(database))) {
    if (isUsable(issuer, core.now()) && !keys.has(issuer)) {
      core.warn(`The key of ${nameOf(issuer)} is not here, and keeps the password that it has.`)
    }
  }
  if (password === undefined) return
  const copies = database.kind === 'postgres' ? ' Copy keys/ to the other nodes first.' : ''
  core.warn(`Restart each running service with the new password: until then it can open no further key.${copies}`)
}
