export { createAuthority } from './create.ts'
export { openAuthority } from './open.ts'
export { restoreAuthority } from './restore.ts'
export { type RevocationService, revocationService, type ServiceOptions } from './service/app.ts'
export type {
  Authority,
  AuthorityStatus,
  CertificateRecord,
  CreateOptions,
  Issued,
  IssueOptions,
  IssuerInfo,
  OpenOptions,
  Profile,
  RevokeResult,
  Target,
} from './types.ts'
