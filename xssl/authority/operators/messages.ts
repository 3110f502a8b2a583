// A remote operation is `POST /operations/NAME` inside XTTPS, with a JSON object each way.
import type { AuditEvent, AuditFilter } from '../audit/types.ts'
import type {
  AuthorityStatus,
  Bar,
  CertificateRecord,
  ListFilter,
  Operator,
  RevokeOptions,
  RevokeResult,
  Target,
  TokenOptions,
} from '../types.ts'

/** Below the service's URL. It is where XTTPS has its tunnel by default. */
export const TUNNEL_PATH = '/.well-known/xttps'
export const OPERATIONS_PATH = '/operations/'
export const MAX_REQUEST_BYTES = 256 * 1024
export const MAX_ANSWER_BYTES = 256 * 1024 * 1024

/** What each operation is asked, and what it gives. */
export interface Operations {
  operator(asked: object): Operator
  list(asked: { filter: ListFilter; after: number }): { records: CertificateRecord[]; next?: number | undefined }
  find(asked: { target: Target }): CertificateRecord[]
  status(asked: object): AuthorityStatus
  audit(asked: { filter: AuditFilter }): AuditEvent[]
  bars(asked: object): Bar[]
  revoke(asked: { target: Target; options: RevokeOptions }): RevokeResult
  bar(asked: { subject: string }): undefined
  token(asked: { options: TokenOptions }): { token: string; expires: string }
}

export type OperationName = keyof Operations
export type Asked<Name extends OperationName> = Parameters<Operations[Name]>[0]
export type Given<Name extends OperationName> = ReturnType<Operations[Name]>

export interface Answer<Name extends OperationName> {
  version: 1
  result: Given<Name>
  warnings: string[]
}
