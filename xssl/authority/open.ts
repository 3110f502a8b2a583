import { resolve } from 'node:path'
import { readCertificate } from '../certificate/certificate.ts'
import type { Attachment, Certificate } from '../certificate/types.ts'
import { fetchLogProof } from '../log/prove.ts'
import { backup, moveTo } from './backup.ts'
import { type Core, cores } from './core.ts'
import { checkPath, connect, readConfig } from './directory.ts'
import { endorse } from './endorse.ts'
import { unlock } from './evidence-signer.ts'
import { createIntermediate, createStatusSigner, retireRoot, rotateRoot } from './hierarchy.ts'
import { issue, issueBatch, issueFromRequest } from './issue.ts'
import { chooseIssuer, type Issuer, loadIssuers, trustedRoots } from './issuers.ts'
import { Keyring } from './keyring.ts'
import { exportList, mergeList } from './lists.ts'
import { logReader } from './log.ts'
import { find, list } from './records.ts'
import { adopt, revocationOf, revoke } from './revoke.ts'
import { describeIssuers, status } from './status.ts'
import { upgradeSchema } from './store/schema.ts'
import { createToken } from './tokens.ts'
import type { Authority, OpenOptions } from './types.ts'

/**
 * Opens the authority in a directory. Any number of processes may have it open at once.
 *
 * @example
 * const authority = await openAuthority('xssl-ca')
 * const { chain, key } = await authority.issue({ subject: 'alice', roles: ['admin'] })
 * await authority.revoke('alice', { reason: 'key-compromise' })
 * await authority.close()
 */
export async function openAuthority(directory: string, options: OpenOptions = {}): Promise<Authority> {
  const dir = resolve(checkPath(directory))
  const config = await readConfig(dir)
  const keys = new Keyring(dir, options)
  const database = await connect(dir, options.database ?? config.database)
  try {
    await upgradeSchema(database)
  } catch (error) {
    await database.close()
    throw error
  }
  const core: Core = { dir, database, keys, now: options.now ?? Date.now, warn: options.onWarning ?? (() => undefined) }
  const authority = operationsOn(core)
  cores.set(authority, core)
  return authority
}

function operationsOn(core: Core): Authority {
  const issuers = (): Promise<Issuer[]> => loadIssuers(core.database)
  const chosen = async (choice: string | undefined): Promise<Issuer> =>
    chooseIssuer(await issuers(), choice, core.now())
  return {
    dir: core.dir,
    issue: (options) => issue(core, options),
    issueBatch: (batch) => issueBatch(core, batch),
    issueFromRequest: (request, grant) => issueFromRequest(core, request, grant),
    adopt: (certificate) => adopt(core, certificate),
    list: (filter) => list(core, filter),
    find: (target) => find(core, target),
    revoke: (target, options) => revoke(core, target, options?.reason),
    revocationOf: (certificate) => revocationOf(core, certificate),
    exportList: (options) => exportList(core, options),
    mergeList: (input) => mergeList(core, input),
    roots: async () =>
      trustedRoots(await issuers())
        .map(({ certificate }) => certificate)
        .reverse(),
    issuers: async () => describeIssuers(core, await issuers()),
    status: () => status(core),
    createIntermediate: (options) => createIntermediate(core, options),
    createStatusSigner: (options) => createStatusSigner(core, options),
    rotateRoot: (options) => rotateRoot(core, options),
    retireRoot: (options) => retireRoot(core, options),
    createToken: (options) => createToken(core, options),
    endorse: (certificate, options) => endorse(core, certificate, options),
    log: async (options) => logReader(core, await chosen(options?.issuer)),
    checkpoint: async (options) => logReader(core, await chosen(options?.issuer)).checkpoint(),
    async proveInclusion(input: Certificate): Promise<Attachment> {
      const certificate = readCertificate(input)
      const issuer = await chosen(certificate.issuer_bind.identity_hash)
      return { ...(await fetchLogProof(logReader(core, issuer), certificate, issuer.certificate)) }
    },
    unlock: () => unlock(core),
    changePassword: (password) => core.keys.changePassword(password),
    backup: (file) => backup(core, file),
    moveTo: (url) => moveTo(core, url),
    close: () => core.database.close(),
  }
}
