import { checkNames } from '../../crypto-core/arguments.ts'

const KEY = ['algorithm', 'signer', 'validFor']
const PROFILE = ['subject', 'dns', 'ip', 'roles', 'usage', 'metadata', 'validFor', 'issuer']

const NAMES = {
  createAuthority: ['name', 'url', 'constraints', 'password', 'database', 'now', 'note', ...KEY],
  restoreAuthority: ['note'],
  openAuthority: ['password', 'database', 'signers', 'now', 'onWarning'],
  issue: [...PROFILE, 'algorithm', 'publicKey'],
  createToken: [...PROFILE, 'expiresIn', 'url'],
  createIntermediate: ['name', 'constraints', 'url', 'dir', 'password', 'issuer', 'replaces', ...KEY],
  addProvider: [
    ...PROFILE,
    'name',
    'oidcIssuer',
    'audience',
    'match',
    'roleMap',
    'jwks',
    'jwksUrl',
    'clientId',
    'clientSecret',
    'scope',
    'replace',
  ],
  audit: ['since', 'subject', 'actor', 'before', 'after', 'limit'],
  addOperator: ['certificate', 'account', 'name', 'can', 'permit', 'replace'],
  testProvider: ['provider'],
  adoptIssuer: ['replaces'],
  configure: ['url', 'listLife', 'auditRetention', 'issuer', 'replaces'],
  createStatusSigner: ['password', 'issuer', ...KEY],
  rotateRoot: ['name', 'crossSign', ...KEY],
  retireRoot: ['issuer', 'force'],
  revoke: ['reason', 'kind'],
  exportList: ['issuer', 'validFor', 'full'],
  endorse: ['issuer', 'validFor', 'identity'],
}

/** Gives the options back, unless one is mistyped: `constraint` would otherwise make an issuer with none. */
export function optionsOf<Options>(operation: keyof typeof NAMES, options: Options): Options {
  checkNames(operation, options ?? {}, NAMES[operation])
  return options
}
