import { readCertificate } from '../certificate/certificate.ts'
import type { Certificate } from '../certificate/types.ts'
import type { LogProof } from '../log/proof.ts'
import type { Author } from './audit/record.ts'
import { issue, issueBatch, issueFromRequest } from './issuing/issue.ts'
import { optionsOf } from './option-names.ts'
import { addBar, liftBar, listBars } from './state/bars.ts'
import { openCore } from './state/connect.ts'
import { type Core, coreOf, cores } from './state/core.ts'
import { ignoreSecrets } from './state/directory.ts'
import { unlock } from './state/evidence-signer.ts'
import { chooseIssuer, type Issuer, loadIssuers, trustedRoots } from './state/issuers.ts'
import { logReader } from './state/log.ts'
import { find, list } from './state/records.ts'
import type { Authority, ExportOptions, OpenOptions } from './types.ts'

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
  const core = await openCore(directory, optionsOf('openAuthority', options))
  ignoreSecrets(core.dir)
  return authorityOn(core)
}

/** The same open authority, whose changes the audit trail puts down to another. Closing either closes both. */
export function actingAs(authority: Authority, author: Author): Authority {
  return authorityOn(coreOf(authority).as(author))
}

function authorityOn(core: Core): Authority {
  const authority = operationsOn(core)
  cores.set(authority, core)
  return authority
}

/** What issuing does not need is loaded on first use: loading code is most of a short command's running time. */
function operationsOn(core: Core): Authority {
  const issuers = (): Promise<Issuer[]> => loadIssuers(core.database)
  const chosen = async (choice: string | undefined): Promise<Issuer> =>
    chooseIssuer(await issuers(), choice, core.now())
  return {
    dir: core.dir,
    issue: (options) => issue(core, options),
    issueBatch: (batch) => issueBatch(core, batch),
    issueFromRequest: (request, grant) => issueFromRequest(core, request, grant),
    adopt: async (certificate) => (await import('./revoking/adopt.ts')).adopt(core, certificate),
    adoptIssuer: async (directory, options) =>
      (await import('./issuing/delegation.ts')).adoptIssuer(core, directory, optionsOf('adoptIssuer', options)),
    configure: async (options) => (await import('./configure.ts')).configure(core, optionsOf('configure', options)),
    list: (filter) => list(core, filter),
    find: (target) => find(core, target),
    revoke: async (target, options) =>
      (await import('./revoking/revoke.ts')).revoke(core, target, optionsOf('revoke', options)),
    revocationOf: async (certificate) => (await import('./revoking/revoke.ts')).revocationOf(core, certificate),
    exportList: (async (options?: ExportOptions) =>
      (await import('./revoking/transfer.ts')).exportFile(
        core,
        optionsOf('exportList', options),
      )) as Authority['exportList'],
    mergeList: async (input) => (await import('./revoking/transfer.ts')).mergeFile(core, input),
    roots: async () =>
      trustedRoots(await issuers())
        .map(({ certificate }) => certificate)
        .reverse(),
    issuers: async () => (await import('./status.ts')).describeIssuers(core, await issuers()),
    status: async () => (await import('./status.ts')).status(core),
    createIntermediate: async (options) =>
      (await import('./issuing/intermediates.ts')).createIntermediate(core, optionsOf('createIntermediate', options)),
    createStatusSigner: async (options) =>
      (await import('./issuing/status-signers.ts')).createStatusSigner(core, optionsOf('createStatusSigner', options)),
    rotateRoot: async (options) =>
      (await import('./issuing/roots.ts')).rotateRoot(core, optionsOf('rotateRoot', options)),
    retireRoot: async (options) =>
      (await import('./issuing/roots.ts')).retireRoot(core, optionsOf('retireRoot', options)),
    announceRoots: async () => (await import('./issuing/announce.ts')).announceRoots(core),
    createToken: async (options) =>
      (await import('./issuing/tokens.ts')).createToken(core, optionsOf('createToken', options)),
    endorse: async (certificate, options) =>
      (await import('./issuing/endorse.ts')).endorse(core, certificate, optionsOf('endorse', options)),
    addProvider: async (options) =>
      (await import('./oidc/providers.ts')).addProvider(core, optionsOf('addProvider', options)),
    providers: async () => (await import('./oidc/providers.ts')).loadProviders(core.database),
    removeProvider: async (name) => (await import('./oidc/providers.ts')).removeProvider(core, name),
    testProvider: async (token, options) =>
      (await import('./oidc/admission.ts')).testProvider(core, token, optionsOf('testProvider', options)?.provider),
    bar: (subject) => core.database.write((sql) => addBar(sql, subject, core.now())),
    bars: () => listBars(core.database),
    liftBar: (subject) => core.database.write((sql) => liftBar(sql, subject, core.now())),
    audit: async (filter) => (await import('./audit/read.ts')).readEvents(core.database, optionsOf('audit', filter)),
    withNote: (note) => authorityOn(core.as({ ...core.author, note })),
    addOperator: async (options) =>
      (await import('./operators/manage.ts')).addOperator(core, optionsOf('addOperator', options)),
    operators: async () => (await import('./operators/manage.ts')).listOperators(core),
    removeOperator: async (name) => (await import('./operators/manage.ts')).removeOperator(core, name),
    confirmOperator: async (name) => (await import('./operators/manage.ts')).confirmOperator(core, name),
    log: async (options) => logReader(core, await chosen(options?.issuer)),
    checkpoint: async (options) => logReader(core, await chosen(options?.issuer)).checkpoint(),
    async proveInclusion(input: Certificate): Promise<LogProof> {
      const certificate = readCertificate(input)
      const issuer = await chosen(certificate.issuer_bind.identity_hash)
      const { fetchLogProof } = await import('../log/prove.ts')
      return fetchLogProof(logReader(core, issuer), certificate, issuer.certificate)
    },
    unlock: () => unlock(core),
    changePassword: async (password) => (await import('./password.ts')).changePassword(core, password),
    backup: async (file) => (await import('./backup/backup.ts')).backup(core, file),
    moveTo: async (url) => (await import('./backup/backup.ts')).moveTo(core, url),
    close: () => core.database.close(),
  }
}
