/** Who made a change. `name` is what `--actor` matches. */
export type Actor =
  | LocalActor
  | OperatorActor
  /** Whoever held an enrolment token. `name` is its maker's. A token of an earlier release has no maker. */
  | { kind: 'token'; name: string; maker?: LocalActor | OperatorActor | undefined }
  /** An account at a provider. `name` is its `sub`. */
  | { kind: 'account'; name: string; iss: string; provider: string }
  /** Whoever proved the key of the certificate or endorsement with this serial. `name` is its subject. */
  | { kind: 'holder'; name: string; serial: string }

/** A user with access to the database. Both names are that machine's own word, which nothing has checked. */
export interface LocalActor {
  kind: 'local'
  name: string
  host: string
}

/** A remote caller, by the subject and serial of the certificate that it proved. */
export interface OperatorActor {
  kind: 'operator'
  name: string
  serial: string
  /** Names the operator's rights, and stays the same when its certificate is renewed. */
  id?: string | undefined
}

export type AuditAction =
  | 'init'
  | 'issue'
  | 'endorse'
  | 'adopt'
  | 'token'
  | 'cancel-token'
  | 'enroll'
  | 'sign-on'
  | 'renew'
  | 'revoke'
  | 'bar'
  | 'lift-bar'
  | 'add-issuer'
  | 'rotate-root'
  | 'retire-root'
  | 'announce-roots'
  | 'add-provider'
  | 'remove-provider'
  | 'add-operator'
  | 'remove-operator'
  | 'confirm-operator'
  | 'serve-as'
  | 'configure'
  | 'password'
  | 'merge'
  | 'backup'
  | 'restore'
  | 'migrate'
  | 'refuse'

/** One entry of the audit trail. Its texts are safe to print, and hold no secret. */
export interface AuditEvent {
  version: 1
  /** Rises in the order in which changes were made, whatever the clocks said. */
  number: number
  time: string
  actor: Actor
  /** Later releases may add others. */
  action: AuditAction
  /** The subject that was acted on, or the name of the provider or setting. Absent where it is the whole authority. */
  target?: string | undefined
  /** The serial of the certificate or endorsement. A token has that of the certificate that it becomes. */
  serial?: string | undefined
  details?: Record<string, string> | undefined
  note?: string | undefined
}

export const USUAL_PAGE = 100
export const MAX_PAGE = 1000

/** Without `after`, the page holds the newest events that match. */
export interface AuditFilter {
  /** Only events from this time on, in milliseconds since 1970. */
  since?: number | undefined
  /** Only events with this `target`. */
  subject?: string | undefined
  /** Only events whose actor has this `name`. */
  actor?: string | undefined
  /** Only events with a lower number. Give a page's first number for the page before it. */
  before?: number | undefined
  /** The first events with a higher number. Give a page's last number for the next page, and 0 for the first. */
  after?: number | undefined
  /** 100 by default, and at most 1,000. */
  limit?: number | undefined
}
