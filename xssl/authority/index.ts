export { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
export type { Actor, AuditAction, AuditEvent, AuditFilter } from './audit/types.ts'
export { restoreAuthority } from './backup/restore.ts'
export { createAuthority } from './create.ts'
export { openAuthority } from './open.ts'
export { type RevocationService, revocationService, type ServiceOptions } from './service/app.ts'
export type {
  Account,
  Authority,
  AuthorityStatus,
  Bar,
  CertificateRecord,
  ConfigureOptions,
  CreateOptions,
  EndorseOptions,
  FullExport,
  IntermediateOptions,
  Issued,
  IssueOptions,
  IssuerInfo,
  ListFilter,
  OpenOptions,
  Operator,
  OperatorOptions,
  Profile,
  Provider,
  ProviderOptions,
  ProviderVerdict,
  RevokeResult,
  RotateOptions,
  StatusSignerOptions,
  Target,
  TokenOptions,
} from './types.ts'
